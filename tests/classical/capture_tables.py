"""Tables whose truth is known by arithmetic."""

import itertools

import numpy as np
import pandas as pd

ST_LOUIS = {"111": 300, "110": 187, "101": 51, "100": 166, "011": 53, "010": 76, "001": 180}


def frame(counts, **covariates):
    rows = [
        {**dict(zip("ABCDEFGH", map(int, pattern), strict=False)), **covariates, "count": count}
        for pattern, count in counts.items()
    ]
    return pd.DataFrame(rows)


def independent(population, coverage):
    """Expected counts by pattern, first list first."""
    return {
        "".join(map(str, on)): population
        * np.prod([p if i else 1 - p for i, p in zip(on, coverage, strict=True)])
        for on in itertools.product([1, 0], repeat=len(coverage))
        if any(on)
    }


def as_array(counts):
    table = np.zeros(2 ** len(next(iter(counts))))
    for pattern, count in counts.items():
        table[int(pattern[::-1], 2)] = count
    return table


def as_counts(table):
    lists = len(table).bit_length() - 1
    return {format(index, f"0{lists}b")[::-1]: table[index] for index in range(1, len(table))}


def two_lists(population, p1, p2, recall, false_first=0.0, false_second=0.0):
    """Expected linked counts, from the papers' probability of a link."""
    links = population * (recall * p1 * p2 + false_first * p1 * (1 - p2) + false_second * p2 * (1 - p1))
    return {"11": links, "10": population * p1 - links, "01": population * p2 - links}
