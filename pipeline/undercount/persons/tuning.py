"""The constants that decide who keeps an id. They move no run's estimate, but can move its samples."""

# A record id or an identifier counts only if the values agree by this many bits, as one stranger in 4,000
# does. Records that say less must agree in half of what they say.
LEAST_BITS = 12
# A register in which fewer of the recurring ids still name a like record has given its ids out anew.
LEAST_STEADY_IDS = 0.5
# So many of its ids are compared to tell.
SAMPLED_IDS = 100_000
# The match probability for records that share no key. An id that passes to someone else does more harm
# than one that is lost, so it is above the linker's even odds.
LEAST_PROBABILITY = 0.9
# For this many runs without them, people's last records are kept, so that they can get their id back.
RUNS_REMEMBERED = 3
