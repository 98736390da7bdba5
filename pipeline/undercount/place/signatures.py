"""A row's signature says, for one covariate, which registers agree and what their dates add.

It has a digit for each register and then a letter, such as `122-`. The row's own value is the one that the
table has. Its other value is the first that differs.
"""

from collections.abc import Sequence

import numpy as np

from undercount.place import tuning

LACKS, OWN, OTHER, THIRD = "0", "1", "2", "3"
# In lower case the dates speak for the own value, and in upper case for the other.
UNDATED, WRITTEN_LATER, RIVAL_SUPERSEDED, RIVAL_AFTER_THE_NIGHT = "-", "w", "s", "n"


def disagree(signatures: Sequence[str]) -> np.ndarray:
    return np.array([OTHER in each for each in signatures], bool)


def registers_with_values(signatures: Sequence[str]) -> np.ndarray:
    return np.array([len(each) - 1 - each.count(LACKS) for each in signatures], int)


def majority(signatures: Sequence[str]) -> np.ndarray:
    """1 where more registers give the other value, -1 where more give the own one, and else 0."""
    return np.sign([each.count(OTHER) - each.count(OWN) for each in signatures])


def prior_log_odds(signature: str) -> float:
    """That the other value is right, and not the own one."""
    by_dates = {
        WRITTEN_LATER: tuning.WRITTEN_LATER,
        RIVAL_SUPERSEDED: tuning.SUPERSEDED,
        RIVAL_AFTER_THE_NIGHT: tuning.AFTER_THE_NIGHT,
    }.get(signature[-1].lower(), 0.0)
    by_majority = tuning.PER_REGISTER * (signature.count(OTHER) - signature.count(OWN))
    return by_majority + (by_dates if signature[-1].isupper() else -by_dates)


def pair_disagreement(signatures: Sequence[str], people: np.ndarray) -> float:
    """The share of all pairs of a row's values that differ."""

    def pairs(values: np.ndarray) -> np.ndarray:
        return values * (values - 1) / 2

    every = pairs(registers_with_values(signatures))
    alike = sum(pairs(np.array([each.count(digit) for each in signatures])) for digit in (OWN, OTHER))
    return float((every - alike) @ people / max(every @ people, 1))


def shown_wrong(signatures: Sequence[str], people: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Draws by signatures: where registers agree, how often a further one would show them to be wrong.

    It is read from the rows that have such a further register. `chances` are those of the other value.
    """
    digits = np.array([list(each[:-1]) for each in signatures])
    has, rates = digits != LACKS, np.zeros_like(chances)
    for number in np.flatnonzero(~disagree(signatures) & has.any(axis=1)):
        theirs = digits[:, has[number]]
        alike = (theirs == theirs[:, :1]).all(axis=1) & (theirs[:, 0] != LACKS)
        witnesses = people * (alike & (has.sum(axis=1) > has[number].sum()))
        wrong = np.select([theirs[:, 0] == OWN, theirs[:, 0] == OTHER], [chances, 1 - chances], 1.0)
        rates[:, number] = wrong @ witnesses / max(witnesses.sum(), 1)
    return rates
