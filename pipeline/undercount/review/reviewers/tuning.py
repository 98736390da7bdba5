"""The constants of the reviewer model that can move a published figure.

"Moves" is the largest change when a constant is halved or doubled, in one simulated review of 100,000 people
(`python -m benchmarks.review_constants`): of the estimate in standard errors, and of that error in percent.
"""

# Beta prior of a slip's rate: mostly near zero, but a few percent is no surprise. Moves 0.23 se, 8%.
SLIP_PRIOR = (0.25, 30.0)
# Without decoys to trust: the most answers that a class's expected error rate is worth (moves 0.19 se, 4%),
# and the share of links that are guessed to join only a part of a person (0.04 se, 3%).
MOST_PRIOR_ANSWERS, GUESSED_SPLIT = 100, 0.03
# If strangers seem to be accepted more often than the first, the decoys may be wrong instead, with the second
# as prior chance. With 10% accepted and no second look, only the second moves anything: 0.04 se, 12%.
DOUBTFUL_RATE, DECOYS_MISLEAD = 0.05, 0.03

# A team. People's log odds of a slip lie around the team's with one of these standard deviations, all as
# likely: from people who are alike, to a fivefold range either way.
TEAM_SPREADS = (0.1, 0.4, 0.8)
# This share of people have a rate of their own, from this Beta prior: a few percent to a half.
ODD_ONE_OUT, OWN_RATE_PRIOR = 0.05, (2.0, 6.0)
# Someone stands out whose rate, with this chance, exceeds so many times the median colleague's by so much.
# That acts on the figure only through the choice of second looks.
SURE_TO_STAND_OUT, TIMES_USUAL, ABOVE_USUAL = 0.9, 2.0, 0.01

# The second look. These choose which answers are asked again, and act on the figure only through new answers.
# An answer is asked again if its variance exceeds both this share of the review's (moves 0.43 se, 22% after
# one round) and this floor, which is above the 0.25 of a record that stands only for itself (moves nothing).
WORTHWHILE, LEAST_VARIANCE = 0.001, 0.3
# What a link to other records counts for, where a link added or undone counts 1. Moves 0.06 se, 5%.
ALTERED_EFFECT = 0.25
# An answer is surprising if its chance in its class is below this. Moves 0.02 se.
SURPRISING = 0.3
# Limits on the work: the looks at a record, and the share of the sample in a round. They act only if reached.
MOST_LOOKS, MOST_ASKED = 6, 0.075

# Partners whom nobody is shown; fitted on public and generated data. Here "moves" is of their number alone,
# 156 (se 87) for 3,000 found, with five candidates shown.
# The prior share of partners not ranked first (moves 0.52 se, 29%), and its worth in answers (0.21 se, 16%).
GUESSED_SHARE, GUESSED_ANSWERS = 0.06, 2
# Of those, k^-TAIL_POWER rank below the k shown (1.49 se, 82%), with this relative error (0 se, 65%).
TAIL_POWER, TAIL_ERROR = 0.4, 0.4
# At most LOST_PER_NEAR are lost for each found within EDGE_BITS of the last candidate shown. Where that limit
# binds, the number is proportional to the second; each moves 0.69 se.
EDGE_BITS, LOST_PER_NEAR = 4.0, 4.0

# The tests of the answers against the decoys. They change nothing unless a test's outcome changes; after a
# failure the run warns, and its interval no longer relies on the decoys. Each step has several tests.
TEST_LEVEL = 0.001
# Error rates below LOW_RATE are guesses, and may be LEEWAY times too low. From HIGH_RATE a score is high.
LOW_RATE, LEEWAY, HIGH_RATE = 0.1, 3.0, 0.8
# Other rates get a relative and an absolute margin, and a rate of slips is taken at this upper quantile.
MARGIN, SLACK, SLIP_QUANTILE = 1.5, 0.03, 0.95
