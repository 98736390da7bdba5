"""The hand-set constants of the review's design and of its allowance for unseen errors.

"Halved/doubled" gives the largest change in the standard error of missed less false links. It is from one
simulated linkage of three registers (100,000 people, 3% missed and 0.2% false links, 600 answers a step),
with an informative screen, an uninformative one and none. "No change" means under 0.01% there.
"""

# The allowance for errors that the sample missed. It moves the stated standard error, never the estimate.

# Errors allowed for among a step's unlinked records. A symmetric 95% interval for a small Poisson count needs
# about two. Halved/doubled: -3%/+6%.
ALLOWED_MISSED = 2.0
# The same among its links (halved/doubled: -5%/+12%), and among people who may be split in two (no change).
ALLOWED_FALSE, ALLOWED_SPLIT = 1.0, 1.0
# Until an error is found, a band with the expected error rate p counts as CREDIT / p answers without one.
# The limit is there because scores cannot rule out a few errors in a thousand.
# Halved/doubled: under 0.5% for the first, and +10%/-5% for the limit.
CREDIT, MOST_CREDIT = 0.3, 300.0
# Without decoys, the share of links to partial rows guessed to be split people. It moves only the plan.
EXPECTED_SPLIT = 0.03
# The allowance is shared among this many of the commonest patterns, which is all up to four registers.
ALLOWED_PATTERNS = 7
# The shape of the gamma distribution that stands in for a normal error. It sets the skewness, not the spread.
NEAR_NORMAL = 25
# Replicate tables. The review's standard error has a relative error of 1 / sqrt(2 * 200), or 5%.
REPLICATES = 200

# Whether the decoys are trusted. If not, the allowance no longer rests on their rates: with the informative
# screen, that made the stated standard error 2.3 times as large. Halving or doubling MOST_FALSE_SHARE,
# LEAST_DISTINCT, DISTINCT_SES or MOST_UNLIKE changed no verdict.

# Fewer decoys cannot show how records without a partner score.
FEWEST_TRUSTED_DECOYS = 200
# Decoys are drawn from the links, so they mislead if more than this share of links are false.
MOST_FALSE_SHARE = 0.02
# This share of the partners, less four standard errors, must have scores at which they are the majority.
LEAST_DISTINCT, DISTINCT_SES = 0.5, 4
# How far, beyond chance, the unlinked records' distribution of scores may lie below the decoys'.
MOST_UNLIKE = 0.03
# The review contradicts the decoys only if its partners exceed theirs by over this many standard errors.
MOST_PARTNERS_SES = 3

# All that follows decides which records are drawn. That moves the true standard error, and biases nothing.
# A change draws another sample, so stored answers would no longer fit.

# By default a step screens 1% of its records, or 11% of its unlinked ones if that is more, within limits.
# The screen's part of the variance is about inversely proportional to its size.
SCREEN_SHARE, SCREEN_UNLINKED_SHARE, FEWEST_SCREENED, MOST_SCREENED = 0.01, 0.11, 16_000, 100_000
# The screen's share for links to partial rows. A split person there matters less than a missed link.
SCREEN_PARTIAL_SHARE = 0.25
# Each class is expected to get this many screened records at least, so that none is empty.
FEWEST_SCREENED_IN_CLASS = 50
# The number of decoys. The error of the rates that they give falls with its square root.
DECOYS_PER_SCREENED, FEWEST_DECOYS = 0.4, 2_000
# Partners are counted above a cut in the score that at most this share of decoys reach: lower down, any small
# difference between decoys and records would look like partners. No change.
MOST_ABOVE_CUT = 0.15
# The cut maximises the partners less this many standard errors. Halved/doubled: under 0.2%.
CUT_SES = 2
# Partners guessed below the cut, for each above it. Halved/doubled: under 4%.
TAIL = {"trusted": 0.12, "doubted": 1.0}
# With doubted decoys, at least this share of the records below the cut. Halved/doubled: +6%/-5%.
DOUBTED_TAIL_RATE = 0.03
# A record that was nearly linked, or lacks values, hides a partner more often. Halved/doubled: -4%/+9%.
TAIL_BY_BAND = {"outbid": 8.0, "near miss": 8.0, "far miss": 8.0, "incomplete": 8.0, "remote": 1.5}
# So does one that scores just below the cut. Halved/doubled: under 2%.
TAIL_NEAR_CUT = 12
# The highest guessed rates, above the cut and below it. Halved/doubled: under 0.4%.
MOST_TAIL_ABOVE, MOST_TAIL_BELOW = 0.1, 0.4
# The highest rate that a score is believed to show. Its distance from one halved/doubled: under 2%.
SUREST = {"trusted": 0.98, "doubted": 0.8}
# Limits on a band's expected share of false links, so that none is taken for certain. No change.
FALSE_RATE_LIMITS = (1e-7, 0.5)
# With a screen, the classes of a step and the fewest of a group, by kind of record. Halved/doubled: +11%/+1%.
SCREENED_CLASSES = {"unlinked": (7, 3), "partial": (4, 2), "linked": (4, 2), "trusted": (1, 1)}
# Links made elsewhere have a class for each of their bands, and more where they may hide a further partner.
SCREENED_CLASSES |= {"given": (4, 3), "given partial": (5, 3)}
# Without one: sixteen classes of three answers fit a sample of fifty. Each halved/doubled: under 0.2%.
CLASSES_PER_STEP, CLASSES_PER_GROUP, SMALLEST_CLASS = 16, 5, 8
# What a split person and a false link add to the variance, if a missed link adds one. Decoys overstate false
# links. Halved/doubled: -1%/+2% and -10%/+13%, in a linkage with few false links.
SPLIT_EFFECT, FALSE_EFFECT = 0.05, 0.3
# Sure links get this many answers for each other one, to check decoys and reviewers. Halved/doubled: 0%/+4%.
SURE_SHARE = 0.12
# Without a screen, the variance added to a link to a partial row, which may be half of a split person. It
# grows with the square of the pattern's rarity, up to 5. The first halved/doubled: -3%/+4%.
SPLIT_RISK, MOST_RARITY = 0.004, 5
# Without a screen, a band is expected to hold at most this many false links for each unlinked record. Weak
# keys, where most links score low, would else take the whole sample. Halved/doubled: under 0.2%.
FALSE_PER_UNLINKED = 0.02
# A band of links made elsewhere is expected to hold at most this many false links for each such link.
FALSE_PER_GIVEN = 0.05

# In bits. The screen counts how common a value is among fewer records, so it can score a pair this much above
# the linker. It moves only precision and recall below the threshold used, never the estimate.
SAME_PAIR = 1
