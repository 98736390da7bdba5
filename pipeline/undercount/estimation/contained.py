"""Names the cause when a table has no estimate because a list has nobody of its own."""

from itertools import permutations

import numpy as np

from undercount.doubts import LEAST_NAMED
from undercount.estimation.layout import Layout

# A correction can leave a fraction of a person in a pattern that holds nobody.
_SOMEBODY = 0.5


def inside_another(layout: Layout, counts: np.ndarray) -> str | None:
    """Says which list lies wholly inside which, if any does that is not too short to tell."""
    people, patterns = layout.by_pattern(counts), np.arange(1, layout.patterns + 1)
    on = patterns[:, None] >> np.arange(len(layout.lists)) & 1
    outside = (on.T * people) @ (1 - on)
    for outer, inner in permutations(range(len(layout.lists)), 2):
        if outside[inner, outer] >= _SOMEBODY or people @ on[:, inner] < LEAST_NAMED:
            continue
        part, whole = layout.lists[inner], layout.lists[outer]
        if outside[outer, inner] < _SOMEBODY:
            return (
                f"The lists {whole} and {part} hold the very same people: one file may have been given "
                "twice, or one is a copy of the other. Replace one by an independent source."
            )
        return (
            f"Everyone on {part} is also on {whole}: either {part} is a subset that was fed from it, or "
            f"{whole} misses nobody, and their overlap cannot tell which. Use an independent source."
        )
    return None
