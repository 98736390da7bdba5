"""Finds the registers whose records seem to be copied from others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from undercount.doubts import Doubt
from undercount.registers.layout import Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.sample import MISSING, Sample
from undercount.schemas.containment import FED, LEVEL, count, lacks_own_people, possible_sources

# A field that is empty more often may be one that people lack in every register, like a middle name.
_RARE_GAPS = 0.1
# Even after some corrections, at least this share of a copy's records are identical to the source's.
_VERBATIM = 0.9
# Less than this share of a copy's people are absent from the source.
_OWN = 0.03
# Fewer records than this can all be on an honest register by chance.
_FEWEST = 50


@dataclass(frozen=True)
class Twins:
    """Of the `sampled` records, `found` have a twin in samples that hold this `fraction` of a register."""

    sampled: int
    found: int
    fraction: float

    @property
    def share(self) -> float:
        return min(self.found / self.fraction / max(self.sampled, 1), 1.0)

    def chance_of_so_many(self, share: float) -> float:
        """The chance of finding at least as many twins if only this share of the register had one."""
        from scipy.special import bdtrc

        return float(bdtrc(self.found - 1, self.sampled, share * self.fraction))


class Likeness:
    """Finds twins: records of two registers that agree on every shared field, empty ones included."""

    def __init__(self, samples: Sequence[Sample], fields: Sequence[str]) -> None:
        self._samples = samples
        self._fields = [[column for column in fields if column in each.hashes] for each in samples]
        self._has_twin = cache(self._find_twins)
        self._rows = cache(self._hash_rows)

    def twins(self, register: int, sources: Sequence[int], among: np.ndarray | slice = slice(None)) -> Twins:
        found = np.any([self._has_twin(register, source) for source in sources], axis=0)[among]
        return Twins(len(found), int(found.sum()), max(1 / self._samples[source].scale for source in sources))

    def twins_by_gap(self, register: int, sources: Sequence[int]) -> list[Twins]:
        """For each field that is seldom empty, the twins among records that lack only that field."""
        shared = [c for c in self._fields[register] if all(c in self._fields[source] for source in sources)]
        gaps = self._samples[register].hashes[shared] == MISSING
        gaps = gaps.loc[:, gaps.mean() < _RARE_GAPS]
        alone = gaps.sum(axis=1) == 1
        return [self.twins(register, sources, (gaps[column] & alone).to_numpy()) for column in gaps]

    def patterns(self) -> np.ndarray | None:
        """The rows by pattern if twins alone were linked. None unless the samples are the whole registers."""
        shared = tuple(c for c in self._fields[0] if all(c in own for own in self._fields))
        if not shared or any(each.scale > 1 for each in self._samples):
            return None
        rows = [pd.Series(1 << n, self._rows(n, shared).unique()) for n in range(len(self._samples))]
        return np.bincount(pd.concat(rows).groupby(level=0).sum(), minlength=1 << len(rows)).astype(float)

    def _find_twins(self, register: int, source: int) -> np.ndarray:
        if shared := tuple(column for column in self._fields[register] if column in self._fields[source]):
            theirs = self._rows(source, shared)
            # Where most records have a twin in their own register, the fields do not tell people apart.
            if theirs.duplicated(keep=False).mean() * self._samples[source].scale < 0.5:
                return self._rows(register, shared).isin(theirs).to_numpy()
        return np.zeros(len(self._samples[register].hashes), bool)

    def _hash_rows(self, register: int, columns: tuple[str, ...]) -> pd.Series:
        return pd.util.hash_pandas_object(self._samples[register].hashes[list(columns)], index=False)


def copied_registers(
    layout: Layout,
    registers: Sequence[RegisterFacts],
    samples: Sequence[Sample],
    linked: Callable[[], np.ndarray] | None = None,
) -> list[str]:
    """`linked` counts the combined rows by pattern, and is called only if some register looks copied.

    Without it, as before the linking, twins stand in for the links.
    Manual: linkage.md#a-register-that-is-a-copy
    """
    evidence = _Evidence(Likeness(samples, [item.column for item in layout.fields]), linked)
    # A survey is compared with all the registers as one, so it alone must be no copy.
    suspects = [len(registers) - 1] if layout.registers[-1].survey else range(len(registers))
    doubts: list[str] = []
    accounted_for: set[tuple[int, int]] = set()
    # Of two registers that share their flaws, the smaller is named as the copy.
    for suspect in sorted(suspects, key=lambda position: (registers[position].records, -position)):
        for sources in possible_sources(len(registers), suspect):
            if any(copy & sources and origin >> suspect & 1 for copy, origin in accounted_for):
                continue
            origin = [registers[position] for position in _positions(sources)]
            twins = evidence.likeness.twins(suspect, _positions(sources))
            if _is_given_twice(registers[suspect], origin, twins):
                doubts.append(_given_twice(registers[suspect].name, origin[0].name))
            elif finding := evidence.against(suspect, sources, twins):
                doubts.append(_fed(registers[suspect].name, [each.name for each in origin], finding))
            else:
                continue
            accounted_for.add((1 << suspect, sources))
            break
    return doubts


class _Evidence:
    def __init__(self, likeness: Likeness, linked: Callable[[], np.ndarray] | None) -> None:
        self.likeness = likeness
        self._people = cache(linked or likeness.patterns)

    def against(self, suspect: int, sources: int, twins: Twins) -> str | None:
        gaps = _fields_with_copied_gaps(self.likeness.twins_by_gap(suspect, _positions(sources)))
        same_gaps = "most of its records with an empty field are there too, with the same field empty"
        # One field could be one that a few people truly lack.
        if gaps > 1:
            return same_gaps
        if not (gaps or twins.share >= _VERBATIM) or not self._lies_inside(suspect, sources, twins):
            return None
        if twins.found == twins.sampled:
            return "it is an exact subset, as all its records are there, letter for letter"
        alike = same_gaps if gaps else f"about {twins.share:.0%} of its records are there, letter for letter"
        return f"it has next to nobody of its own, and {alike}"

    def _lies_inside(self, suspect: int, sources: int, twins: Twins) -> bool:
        from scipy.special import bdtr, bdtrc

        people, bit = self._people(), 1 << suspect
        if people is None:
            return sources.bit_count() == 1 and twins.chance_of_so_many(1 - _OWN) < LEVEL
        everyone = len(people) - 1
        is_exact = twins.found == twins.sampled >= _FEWEST
        if (
            not is_exact
            and bdtr(int(count(people, bit, off=sources)), int(count(people, bit)), _OWN) >= LEVEL
        ):
            return False
        # Several honest registers together often hold nearly everyone.
        if sources.bit_count() > 1:
            return lacks_own_people([(everyone, people)], suspect, sources)
        # An independent register also holds its share of the people whom only a third register has.
        others = everyone & ~sources & ~bit
        rate = count(people, bit, others, sources) / max(count(people, others, sources), 1)
        found, missed = count(people, bit, others, off=sources), count(people, others, off=sources)
        return bool(bdtrc(int(found) - 1, int(missed), FED * rate) >= LEVEL)


def _fields_with_copied_gaps(by_gap: list[Twins]) -> int:
    """Counts the fields where most records that lack them have a twin. Zero if others contradict that."""
    copied = [each.chance_of_so_many(0.5) < LEVEL for each in by_gap]
    rest = [each for each, is_copied in zip(by_gap, copied, strict=True) if not is_copied]
    expected = sum(each.sampled * each.fraction for each in rest)
    # A copy has twins for half of these records or more, an independent register for almost none.
    contradicted = expected >= 5 and sum(each.found for each in rest) < expected / 4
    return 0 if contradicted else sum(copied)


def _is_given_twice(register: RegisterFacts, origin: list[RegisterFacts], twins: Twins) -> bool:
    if len(origin) > 1 or register.records != origin[0].records:
        return False
    same_gaps = all(origin[0].filled.get(column, n) == n for column, n in register.filled.items())
    return twins.found == twins.sampled or (twins.fraction < 1 and same_gaps and twins.share >= _VERBATIM)


def _positions(sources: int) -> list[int]:
    return [position for position in range(sources.bit_length()) if sources >> position & 1]


def _given_twice(name: str, other: str) -> Doubt:
    return Doubt(
        "derived-register",
        f"Registers {other!r} and {name!r} hold the very same records: one file seems to be given twice, or "
        "one is fed from the other. Check their paths, or replace one by an independent source.",
    )


def _fed(name: str, sources: list[str], finding: str) -> Doubt:
    origin = " and ".join(map(repr, sources))
    return Doubt(
        "derived-register",
        f"Register {name!r} seems to be fed from {origin}: {finding}. Their overlap then says nothing of who "
        f"is missed, and the estimate can be far too low. Ask how {name!r} is compiled, and replace it by an "
        f"independent source if it draws on {origin}.",
    )
