"""The constants of the whole-number population. None can move an estimate."""

# A stratum's estimate is read to this many binary places, which is a millionth of a person.
BINARY_PLACES = 20
# The search for signs that also balance the further margins: its most rounds, and the strata that all its
# rounds may look at together. A large table offers so many moves that its least rounds are enough.
LEAST_ROUNDS, MOST_ROUNDS, SEARCHED_STRATA = 3, 30, 400_000
# The most groups of strata that one round turns over.
MOST_TURNS = 2_000
# A row's weight is read to this many binary places. With more, eight billion people would overflow.
WEIGHT_PLACES = 30
# About the most rows that are sorted together. A larger stratum is cut into pieces by a hash. Lots of this
# size go to the partitions by chance, so a partition must hold several for the tasks to be even.
PIECE_ROWS = 100_000
# Rows with the same unknown covariates draw their stratum from this many tickets for each that could be
# theirs, or for each such row if those are fewer.
TICKETS = 16
# From this strength, a variable is taken to be nested with a covariate, and lines take values that fit. It
# leaves room for slips in one record of a hundred, but not for last year's address, as more people move.
NESTED = 0.98
# From this one, the nesting explains more than it leaves. It changes no known value, only who donates.
LOOSELY_NESTED = 0.5
