"""The constants that decide which candidates the screen scores and reviewers see.

Each is followed by its largest effect when halved or doubled, on the one simulated country of
`benchmarks/constants.py`: how far the estimate moves, in standard errors. Where the screen's scores change,
that includes the noise of a new review sample. A constant without effect acts on other data.
"""

# A search key is selective enough if a record shares it with this many strangers.
KEY_PARTNERS = 50  # no effect
# The same for the screen, which looks up far more records.
SCREEN_KEY_PARTNERS = 10  # 0.77 SE
# Each key costs a hash of every earlier record.
MOST_KEYS = 40  # 0.32 SE
# A sampled record follows its rarest keys until it has met this many others.
PAIRS_PER_RECORD = 400  # 0.24 SE

# The rough weight, in bits. A value that differs costs this where no model tells,
DIFFERENCE = -3.0  # not measured
# and this once its parent differs too, as a move changes every column of an address.
FURTHER_DIFFERENCE = -1.0  # not measured
# A mistyped value is rare, but that does not make those like it any rarer than this.
MOST_FOR_NEAR = 10.0  # not measured

# The records of each register that are weighed with care for one sampled record.
SHORTLIST = 60  # 0.78 SE

# Links are cleaner than missed pairs, so this share of a partner's values may look like a stranger's.
UNSEEN_ERRORS = 0.01  # 0.13 SE
# What a link counts for when the weights are learnt: links agree on whatever blocking asked of them.
LINK_WEIGHT = 0.1  # 0.24 SE

# The review is there to find the linker's mistakes, so every link has this chance of being false.
LEAST_DOUBT = 0.02  # 0.08 SE

# More candidates are shown until the search expects to hide no more than this share of the missed links.
UNSHOWN_SHARE = 0.01  # 0.22 SE

# Fields are an address if at least this share of those whom they pair are relatives.
LEAST_RELATED_SHARE = 0.25  # not measured
# And if they pair this share of the records with a relative. A postcode with a birth date pairs only twins.
LEAST_RELATIVES = 0.1  # not measured
# More records at one address are a hall or a placeholder, and point to no candidate.
LARGEST_HOUSEHOLD = 12  # not measured

# The screen skips a key that would meet more unlinked rows than this.
SCREEN_LARGEST_BLOCK = 100  # 0.07 SE
# It drops a pair whose rough weight falls this many bits short of even odds.
SCREEN_MARGIN = 12.0  # 0.01 SE
# It scores this many pairs of each record and pattern in full.
SCREEN_SCORED = 4  # 0.12 SE
