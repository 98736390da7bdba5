"""The constants that decide which pairs are linked.

Each is followed by its largest effect when halved or doubled, on the one simulated country of
`benchmarks/constants.py`: how many of its 13,345 links come or go, and how far the estimate moves, in
standard errors. Most of that move is the noise of a new review sample. A constant without effect acts on
other data.
"""

# The most records that a model is trained on. They bound the driver's memory.
TRAINING_RECORDS = 10_000  # no effect
# Fewer records are taken if they would make more pairs than this.
TRAINING_PAIRS = 250_000  # 20 links, 0.55 SE
# The random pairs that show how often strangers agree.
RANDOM_PAIRS = 100_000  # 12 links, 0.42 SE

# The odds of having a match are unsteady if nearly every record has one, so the prior's share stops here.
MOST_MATCHED = 0.9  # 1 link, 0.18 SE
# The most classes of relatives, such as spouses and twins. Each lengthens the scoring query.
RELATIVE_CLASSES = 6  # 8 links, 0.14 SE
# A pattern of agreement gets a class if it would make this many false links in the training sample.
LEAST_FALSE_LINKS = 1.5  # no effect
# A class starts from the typing errors of true matches, which count as this many pairs.
RELATIVE_PRIOR_PAIRS = 5.0  # 7 links, 0.50 SE
# A class that agrees in every field more often than this holds duplicates, not relatives.
MOST_ALIKE = 0.01  # no effect
# While training looks for movers, all of a pair's differences together cost no more than this factor.
ONE_DIFFERENCE = 0.02  # no effect
# Duplicates may differ altogether in a name or birth date this many times as often as is usual.
DUPLICATE_LEEWAY = 2  # no effect

# A start from an earlier model keeps this share of the usual one, as EM cannot leave a chance of zero.
USUAL_START_SHARE = 0.1  # no effect

# A field's overall m counts as this many pairs at each level of the field that it changes with.
CONDITIONAL_PRIOR_PAIRS = 3.0  # 9 links, 0.19 SE

# Fields go together among strangers only if more people share both than live in a large household.
HOUSEMATES = 4  # no effect
# Or if this share of those who agree on one field agree on the other too.
FOLLOWING_SHARE = 0.5  # no effect
# A dependence of fewer bits is left out of the score.
LEAST_BITS = 0.3  # 11 links, 0.62 SE

# A blocking rule is affordable if it pairs a record with this many strangers.
PAIRS_PER_RECORD = 10  # no effect
# Or if it makes so few pairs in all.
PAIRS_ALWAYS_AFFORDABLE = 1_000_000  # 16 links, 0.15 SE
# Each rule costs a join.
MOST_RULES = 8  # 34 links, 0.22 SE
# A rule is added if it finds this share of the matches that the others lose.
LEAST_RULE_GAIN = 0.003  # 5 links, 0.24 SE
# Assumed, only to rank rules: how often a match differs in a given field.
TYPO_RATE = 0.25  # 12 links, 0.22 SE
# Likewise, how often it has moved house.
MOVE_RATE = 0.12  # no effect
# Likewise, how often all its names differ.
NAMELESS_RATE = 0.05  # no effect
