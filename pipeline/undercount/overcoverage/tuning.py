"""The constants of the audit and of the search for duplicates that can move a published figure.

"Moves" is the largest change when a constant is halved or doubled, in one simulation
(`python -m benchmarks.review_constants`): of the estimate in standard errors, and of that error in percent.
"""

# The audit's design decides which rows are drawn, so it affects the precision and not the expected estimate.
# Stored answers refer to the sample that it gives. Rows drawn from every class, so that each has a variance:
FEWEST_PER_CLASS = 5
# The guessed share of ghosts in rows on one, two and more registers, and its factor by band of the score. A
# guess that is out by a factor of two costs a Neyman allocation about 3% more variance at most.
GUESSED_GHOSTS, IN_LOWEST_BAND, IN_OTHER_BANDS = (0.2, 0.01, 0.001), 4.0, 0.125
# A score is cut into this many bands, but only in a pattern and group with enough rows to sample each.
SCORE_BANDS, FEWEST_BANDED = 4, 200
# The least effect on the estimate that a row is taken to have, so that no class is left nearly unsampled.
LEAST_SLOPE = 0.5
# An audit that also asks for true values spreads its rows more evenly, until the guessed variance of the
# ghosts is this many times what it would be without.
MOST_GHOST_VARIANCE = 1.4

# The ghosts: simulated with 4,000 in 100,000 rows, 1,500 audited and 1% of marks wrong.
# Prior ghosts in all classes together. More would make clean classes seem overlooked. Moves 0.06 se, 3%.
PRIOR_GHOSTS = 2.0
# The rate of slips that the interval allows for until some row has two looks. Moves 0 se, 17%.
ASSUMED_SLIP_RATE = 0.01
# No rows are added to measure how often ghosts are overlooked once this share of the sample has two looks.
# It limits the work, and acts on the figure only through new answers.
MOST_TO_MEASURE = 0.04
# The share of auditors whose rates are unlike their team's. It is below the reviewers', as little in an audit
# can show that nobody overlooks ghosts: each 0.01 adds about 0.25% to the ghosts of a careful team.
ODD_AUDITORS = 0.01
# Ghosts that the sample may have missed, so that a class with none found has a variance. Moves 0 se, 7%.
UNSEEN_GHOSTS = 2
# An unresolved row may have this many times its class's odds of being a ghost. With 5% such rows: 0 se, 19%.
UNRESOLVED_ODDS = 9.0
# The relative error of taking ghosts' links to be missed as often as others. It scales that part of the se.
MISSED_LINKS_ERROR = 0.5
# Priors in log odds for placing ghosts in strata; a class's total does not depend on them. The half-Cauchy
# scale of a covariate's effects, and the standard deviations for a class and for a stratum's excess of rows.
# They move the stratum with the most ghosts by 0.08, 0.00 and 0.14 se, and its se by up to 3%.
SPREAD_SCALE, INTERCEPT_SPREAD, EXCESS_SPREAD = 0.5, 3.0, 1.0
# Rows added to both sides of that excess, so that it is finite. It matters only in very small strata.
SMOOTHING = 2.0

# The search for look-alikes: its keys, the strangers that a key may match, the sampled records that may share
# a key (more suggest a placeholder) and the pairs kept for a record. Duplicates that it misses go uncounted.
MOST_KEYS, KEY_PARTNERS, MOST_SHARING, MOST_PAIRS = 8, 5, 8, 10
# The duplicates: simulated with 2,000 in 200,000 records, among relatives who look alike.
# Equally likely rates at which a person's two records differ by error (moves 0.05 se) or a move (0.02 se).
FIELD_ERRORS, MOVERS = (0.02, 0.06, 0.15), (0.03, 0.15, 0.5, 0.95)
# The chance that a move changes a field, by its kind. Moves 0.14 se, 4%.
CHANGED_BY_MOVE = {"name": 0.0, "date": 0.0, "category": 0.2, "number": 0.2, "code": 0.8, "text": 0.8}
# How closely the duplicates follow the cells' shares that these rates imply. Moves 0.12 se, 1%.
CONCENTRATIONS = (10.0, 100.0)
# The prior shape for a cell's different people: where all fields agree (moves 0.00 se), at most (0.07 se).
IF_ALL_AGREE, LARGEST_SHAPE = 0.01, 0.2
# The inverse variance of a cell's log odds of being compatible, as households register together. 0.06 se, 3%.
LIKE_OTHER_ROWS = 3.0
# Beta prior of the share of duplicates with distinct rows, as when two registers repeat a person. 0.00 se.
LINKED_APART = (1.0, 20.0)
# A cell with this many more distinct pairs than duplicates could explain holds different people. 0.00 se.
SURELY_OTHERS = 10
# The relative error for duplicates that look like nobody, or were linked to someone else. Moves 0 se, 54%.
DUPLICATES_ERROR = 0.05
