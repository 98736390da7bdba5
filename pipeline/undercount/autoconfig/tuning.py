"""Constants behind the choices of `init` that can move an estimate: what to merge and what to compare.

They act only through the configuration that `init` writes, in which each choice can be read and changed.
Their effect on an estimate has not been measured.
"""

# `deduplicate` is proposed if more than this share of the rows repeat a person. Duplicates that stay raise
# the estimate, unless the run takes them out. The second applies without a name or a birth date, since
# fathers and sons, or twins, then look alike too.
MANY_DUPLICATES = 0.02
MANY_DUPLICATES_IF_VAGUE = 0.1

# In choosing a number to merge by, merging two people counts this many times as much as leaving a duplicate,
# because a run measures the duplicates that are left and not the wrong merges.
WRONG_MERGE_COST = 10

# A number is one person's own if at most this share of its repeats look like strangers, judged on one of name
# and birth or on both. Typing errors explain so many; a higher share would merge households.
MOST_STRANGERS = (0.06, 0.01)

# A number is shared by two registers, and compared, if rows with the same number agree on some field more
# often than this. Row numbers agree only by chance; comparing them would make false links.
LEAST_ID_AGREEMENT = 0.6

# At most this many fields are compared, those of known meaning first, and this many shared numbers besides.
# Each costs time; one that is left out can cost links, which the review must then correct for.
MOST_FIELDS = 15
MOST_SHARED_IDS = 3

# Dates that stop within this many days of a month's end are taken to reach it.
NEAR_MONTH_END = 14
# Births up to this many days after the night can show when a register was extracted.
LATEST_SNAPSHOT = 3 * 365
# A history has at least this share of open rows. With fewer, they are events such as stays in hospital.
LEAST_OPEN = 0.1
# Births after the night date a snapshot while they come at this share of the usual rate. It is the likeliest
# border between the whole rate and a twentieth of it, which typing errors can reach.
LEAST_BIRTHS = 0.3

# A survey's mean weight is at least this, and its weights add up to the largest register within this factor.
LEAST_WEIGHT, WEIGHTS_OFF_BY = 1.5, 3

# Ages go by five years, and a region is a covariate, if that leaves so many people in a stratum or a region.
PEOPLE_PER_STRATUM = 500
# The most levels of a region and of a citizenship, and the most rows in rare ones, which may be misspelt.
MOST_REGIONS, MOST_ORIGINS, MOST_IN_RARE_LEVELS = 1000, 4, 0.05
# A register holds an age if it has this share of the rows that the others suggest. It does not cover the
# ages before the first such, if it lacks so many rows there and has at most this share, as typing errors do.
LEAST_AT_AN_AGE, FEWEST_MISSED, MOST_STRAYS = 0.05, 200, 0.01
# Between these lie the limits of age that laws set, for adults and for working ages.
USUAL_YOUNGEST, USUAL_OLDEST = (14, 21), (59, 75)

# Of the answers, each step of the review gets one part, and the audit this many: see the manual for why.
AUDIT_PARTS = 8
# The share that is kept back for second looks, and the fewest records at a step that can fill its classes.
FOR_SECOND_LOOKS, FEWEST_REVIEWED = 0.07, 100
