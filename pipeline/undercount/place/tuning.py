"""The constants for covariates on which registers disagree."""

# The draws that are kept, those that are thrown away first, and the steps from one draw to the next.
DRAWS, WARM_UP, THINNING = 200, 100, 2
# The people who move with a mover, the mover included. It is the factor on the variance of a level's count.
TOGETHER = 3.0

# Which value is right. The prior log odds for each register more that gives it, and their standard deviation.
PER_REGISTER, ODDS_SPREAD = 0.5, 1.5
# A further log prior, times the share of disputed rows that the majority gets right less the share that it
# gets wrong. It lets the large classes decide which way people move, and not the number of classes.
MAJORITY = 5.0
# Registers alone cannot show that the majority is right. Without dates or true values, this share of the
# replicates has people move the other way, so that the intervals reach what the minority's values would give.
# It is 1 / 1.96², the least with which a 95% interval reaches that far.
CONTRARY = 0.26
# What the dates add to those log odds: for the value written later, against one that a history shows to be an
# old one, and against one from after the night. A history can be late itself, so the last is weak.
WRITTEN_LATER, SUPERSEDED, AFTER_THE_NIGHT = 1.0, 3.0, 0.5
# The largest standard deviation of the levels' pull, which itself lies between -1 and 1.
MOST_PULL = 0.8
# How far a level's rows of one class may stray from the model however many they are, as a share of them.
MISFIT = 0.1
# With this many levels, a level's size and its share of disagreeing rows help to tell its pull, and a
# survey tells how far their unseen moves stray.
FEWEST_TO_REGRESS = 8
# The least variance between levels of that share, relative to its mean.
LEAST_DISPERSION = 0.1
# The rows added to those that disagree in a block, and to those expected there, to steady their ratio.
BLOCK_SMOOTHING = 10.0

# Moves that no register has seen, as a multiple of the share on which two registers disagree: the mean and
# the shape of a gamma prior. Nine tenths of it lie between 0.03 and 1.5.
UNSEEN, UNSEEN_SHAPE = 0.5, 1.0
# The prior chance that disagreement says nothing of such moves, as when registers copy each other.
UNRELATED = 0.02
# The gamma shape of a class's own factor on the rate of such moves, and the relative error of a level's.
# With a survey the latter is the scale of a half-normal prior.
CLASS_SHAPE, LEVEL_ERROR = 8.0, 0.2

# The audit's design: the guessed share of wrong values in rows that agree, and in those that do not.
GUESSED_WRONG = (0.03, 0.3)
