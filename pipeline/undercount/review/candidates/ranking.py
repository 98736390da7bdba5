"""The odds that each shortlisted record is a sampled record's partner."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.linkage.model.associations import Associations
from undercount.review.candidates import tuning
from undercount.review.candidates.overlapping_columns import Readings
from undercount.review.candidates.pointers import bits_within_household, household_ratios, with_household
from undercount.review.candidates.weights import Floats, Likeness, Resemblance
from undercount.schemas.bands import EXPECTED_ERROR
from undercount.schemas.verdicts import NO_RECORD, register_of

_ROUNDS = 4


@dataclass(frozen=True)
class Evidence:
    """Pairs have `task`, `key`, and the columns of `groups` as `review.candidates.weights` describes them."""

    groups: list[Readings]
    pairs: pd.DataFrame
    """Sampled records with their shortlists."""
    links: pd.DataFrame
    chance: pd.DataFrame
    rows: pd.DataFrame
    """Each shortlisted `key`, with the `key_n` and `band_n` of its row in the combined file."""
    some_rows: pd.DataFrame
    """`key_n` for a sample of the combined file, which `links` come from."""
    records: list[int]
    associations: Associations
    pointed: pd.DataFrame | None = None
    """The members of the households that linked housemates point to, as `pointed_members` gives them."""
    places: frozenset[str] = frozenset()
    """The columns that follow from where somebody lives."""


def weigh_pairs(evidence: Evidence) -> pd.DataFrame:
    """`task`, `key`, the `row` of the key, and `likeness`: the log2 odds against having no partner.

    `usual_odds` are those of any record of the step having one, which `likeness` takes as its prior.

    Manual: candidates.md#weights
    """
    pairs, place = evidence.pairs, _places(evidence)
    columns = sorted({column for group in evidence.groups for reading in group for column in reading})
    weights = Likeness(pairs, evidence.links, evidence.chance, evidence.groups, evidence.associations)
    missed, known = np.zeros(len(pairs)), pairs[columns] != Resemblance.UNKNOWN
    rows, doubt = place.groupby(["task", "row"]).ngroup(), place["doubt"].to_numpy()

    def totals(bits: pd.DataFrame) -> list[Floats]:
        """With the pair's row, and alone. In one person's row, a column counts by its values' mean."""
        pooled = bits.where(known).groupby(rows).transform("mean").fillna(0)
        return [_total(each, evidence.groups) for each in (pooled, bits)]

    ratio = None if evidence.pointed is None else household_ratios(pairs, evidence.pointed, evidence.records)
    for _ in range(_ROUNDS):
        bits = weights.bits(missed)
        with_row, alone = totals(bits)
        if ratio is not None:
            within = totals(bits_within_household(bits, pairs, (ratio > 0) & place["taken"], evidence.places))
            with_row = with_household(with_row, within[0], ratio.groupby(rows).transform("mean").to_numpy())
            alone = with_household(alone, within[1], ratio.to_numpy())
        likeness = place["prior"].to_numpy() + np.logaddexp2(
            np.log2(1 - doubt) + with_row, np.log2(doubt) + alone
        )
        missed = _missed_links(likeness, place, evidence)
    # A record that is another sampled record's likely partner is hardly free.
    chances = _chances(likeness, place)
    claimed = chances.groupby([place["key"], place["step"]]).transform("sum") - chances
    likeness += np.log2((1 - claimed).clip(tuning.LEAST_DOUBT).to_numpy())
    counts = {step: _step_counts(evidence, step) for step in place["step"].unique()}
    usual = place["step"].map({step: (links + 1) / (rest + 1) for step, (links, rest, _) in counts.items()})
    return place[["task", "key", "row"]].assign(likeness=likeness, usual_odds=usual)[place["earlier"]]


def _total(bits: pd.DataFrame, groups: list[Readings]) -> Floats:
    total = np.zeros(len(bits))
    for group in groups:
        sums = [bits[reading].to_numpy().sum(axis=1) for reading in group]
        total += np.logaddexp2.reduce(sums) - np.log2(len(sums))
    return total


def _places(evidence: Evidence) -> pd.DataFrame:
    """For each pair: its `row`, the `doubt` about that row, and the `prior` log2 odds."""
    place = evidence.pairs[["task", "key"]].merge(evidence.rows, on="key", how="left")
    step, registers = register_of(place["task"]).to_numpy(), range(len(evidence.records))
    keys, each = place[[f"key_{n}" for n in registers]].to_numpy(), np.arange(len(place))
    doubts = np.column_stack(
        [np.zeros(len(place))]
        + [place[f"band_{n}"].map(EXPECTED_ERROR).fillna(0).clip(tuning.LEAST_DOUBT) for n in registers[1:]]
    )
    first = (keys != NO_RECORD).argmax(axis=1)
    joined = (
        (keys != NO_RECORD) & (np.array(registers) > first[:, None]) & (np.array(registers) != step[:, None])
    )
    holder = keys[each, step]
    taken = (holder != NO_RECORD) & (holder != place["task"])
    free = np.array([0.0, *(_free_odds(evidence, n) for n in registers[1:])])
    return place[["task", "key"]].assign(
        row=keys[each, first],
        step=step,
        earlier=register_of(place["key"]) < step,
        chosen=holder == place["task"],
        taken=taken,
        doubt=(doubts * joined).max(axis=1).clip(tuning.LEAST_DOUBT),
        prior=np.log2(free[step] * np.where(taken, doubts[each, step], 1)),
    )


def _step_counts(evidence: Evidence, step: int) -> tuple[int, int, int]:
    """Of the sampled rows: the step's links, its unlinked records, and the earlier rows left free."""
    on = evidence.some_rows.to_numpy() != NO_RECORD
    new, earlier = on[:, step], on[:, :step].any(axis=1)
    return int((new & earlier).sum()), int((new & ~earlier).sum()), int((earlier & ~new).sum())


def _free_odds(evidence: Evidence, step: int) -> float:
    links, unlinked, free = (count + 1 for count in _step_counts(evidence, step))
    scale = evidence.records[step] / (links + unlinked)
    return links / (unlinked * free * scale)


def _chances(likeness: Floats, place: pd.DataFrame) -> pd.Series:
    odds = pd.Series(np.exp2(likeness))
    return odds / (1 + odds.groupby([place["task"], register_of(place["key"])]).transform("sum"))


def _missed_links(likeness: Floats, place: pd.DataFrame, evidence: Evidence) -> Floats:
    """How many missed links each pair stands for, on the scale of the sampled links."""
    unlinked = ~place["chosen"].groupby(place["task"]).transform("any")
    tasks = place[unlinked].groupby("step")["task"].nunique()
    weight = {step: _step_counts(evidence, step)[1] / count for step, count in tasks.items()}
    return (
        _chances(likeness, place) * unlinked * place["earlier"] * place["step"].map(weight).fillna(0)
    ).to_numpy()
