"""One step's review classes and their usable answers, checked against each other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.doubts import Doubt
from undercount.errors import InputError, UnansweredError
from undercount.registers.layout import IN_SCOPE
from undercount.review.design.decoys import Decoys
from undercount.sampling.stratified import DoubleSample
from undercount.schemas.bands import EXPECTED_ERROR, GIVEN_ERROR, SURE_ERROR
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import NIGHT, is_absent
from undercount.schemas.tables import ANSWERS, DESIGN, NO_CLASS
from undercount.schemas.verdicts import OWN_PREFIX

# A class may go without answers only when chance explains that and little hangs on it.
COLLAPSIBLE_SAMPLE = 5
COLLAPSIBLE_SHARE = 0.05
_NEGLIGIBLE, _LEAST_RATE, _ROUNDING = 1e-9, 1e-12, 1e-6


def is_missed_link(true: np.ndarray, observed: np.ndarray, false_link: np.ndarray) -> np.ndarray:
    """Has a partner but is not linked to it; a link to the wrong person can be both missed and false."""
    return (true > 0) & ((observed == 0) | false_link)


@dataclass(frozen=True)
class Answers:
    """The records with a definite answer. `review_class` is a position among the step's classes.

    `stratum` is that of the record's row, and `own_stratum` where it belongs if that row is someone else's.
    """

    review_class: np.ndarray
    observed: np.ndarray
    stratum: np.ndarray
    true: np.ndarray
    false_link: np.ndarray
    own_stratum: np.ndarray
    row: np.ndarray
    """Its position in the table of answers."""
    share: np.ndarray
    """Of one record: below one where its true pattern is only probable."""

    @property
    def missed_link(self) -> np.ndarray:
        return is_missed_link(self.true, self.observed, self.false_link)

    @property
    def wrong(self) -> np.ndarray:
        return (self.true != self.observed) | self.false_link


class StepClasses:
    """The design of one step as arrays.

    Attributes:
        row_class, row_observed, row_stratum, row_records: The step's rows of the design.
        numbers, names, records, screened, screen_class, sampled, linked: By class. With a screen, `records`
            is estimated; without one every record counts as screened, and each class is its own first phase.
        given, given_links: By class, whether its links were made elsewhere; and the number of those.
        expected_error, expected_split: By class, the rates that the decoys or the bands suggest.
        hidden: By class, the share of records that may have a partner whom the screen cannot see.
        least_error: By class, the share of unlinked records whose partners the decoys vouch for.
    """

    def __init__(self, counts: LinkageCounts, design: pd.DataFrame, step: int) -> None:
        rows = DESIGN.check(design)[design["step"] == step]
        self.step, self.steps = step, len(counts.steps)
        self.register = counts.registers[step]
        self._strata = counts.strata
        self.decoys = Decoys(counts, rows, step) if counts.is_screened(step) else None
        number, self.row_observed, self.row_stratum, self.row_records, sample = (
            rows[column].to_numpy(np.int64)
            for column in ("review_class", "observed", "stratum", "records", "class_sample")
        )
        classed = np.flatnonzero(number != NO_CLASS)
        self.numbers, first = np.unique(number[classed], return_index=True)
        first = classed[first]
        self.row_class = np.where(number == NO_CLASS, NO_CLASS, np.searchsorted(self.numbers, number))
        self.names = rows["class_name"].to_numpy(object)[first]
        self.sampled = sample[first]
        self.linked = self.row_observed[first] > 0
        is_given = rows["band"].isin(GIVEN_ERROR).to_numpy()
        self.given, self.given_links = is_given[first], int(self.row_records[is_given].sum())
        self.group = counts.group_of_stratum().to_numpy()[self.row_stratum[first]]

        def total(values: np.ndarray | pd.Series | int) -> np.ndarray:
            return np.bincount(self.row_class[classed], (np.asarray(values) * self.row_records)[classed])

        self.screened = total(1)
        self.row_expansion = rows["expansion"].to_numpy() if self.decoys else np.ones(len(rows))
        self.records = total(self.row_expansion)
        expected = rows["expected_error"] if self.decoys else rows["band"].map(EXPECTED_ERROR)
        self.expected_error = total(expected) / self.screened
        self.expected_split = total(rows["expected_split"] if self.decoys else 0) / self.screened
        self.hidden = total(self.decoys.hidden_rates() if self.decoys else 0) / self.screened
        least = self.decoys.least_rates(expected.to_numpy()) if self.decoys else expected
        self.least_error = np.maximum(total(least) / self.screened, 0)
        screen_class = rows["screen_class"].to_numpy() if self.decoys else np.full(len(rows), NO_CLASS)
        own = np.where(screen_class == NO_CLASS, self.row_class, len(first) + screen_class)
        self.row_screen_class = np.unique(own, return_inverse=True)[1]
        self.screen_class = self.row_screen_class[first]

    @property
    def links(self) -> np.ndarray:
        """By observed pattern."""
        return np.bincount(self.row_observed, self.row_records * (self.row_observed > 0), 1 << self.step)

    @property
    def sure(self) -> np.ndarray:
        """The classes of links that should hardly ever be false."""
        return self.linked & (self.expected_error <= SURE_ERROR)

    @property
    def suggested(self) -> np.ndarray:
        """By class, the records with a free partner that the decoys count: without the guessed tail."""
        found = self.records * np.where(self.linked, self.expected_split, self.expected_error)
        if self.decoys is None:
            return found * 0
        for chosen, excess in ((~self.linked, self.decoys.unlinked), (self.linked, self.decoys.partial)):
            found[chosen] *= min(excess.partners / max(found[chosen].sum(), _NEGLIGIBLE), 1)
        return found

    def sample(self, answered: np.ndarray, collapsed: np.ndarray | None = None) -> DoubleSample:
        into = np.arange(len(answered)) if collapsed is None else collapsed
        records, screened = (np.bincount(into, n, len(into)) for n in (self.records, self.screened))
        return DoubleSample(records, screened, answered, self.screen_class)

    def by_pattern(self, row_class: np.ndarray) -> np.ndarray:
        """Records by class and observed pattern."""
        table = np.zeros((len(self.records), 1 << self.step))
        np.add.at(table, (row_class, self.row_observed), self.row_records * self.row_expansion)
        return table

    def tally(self, answers: Answers, chosen: np.ndarray | None = None) -> np.ndarray:
        """The number of answers, or of the chosen ones, in each class."""
        share = answers.share if chosen is None else answers.share * chosen
        return np.bincount(answers.review_class, share, len(self.records)).round(9)

    def error_rates(self, answers: Answers) -> np.ndarray:
        """By class, the share of answers that make or undo a link, then the share that alter its pattern."""
        flipped = (answers.true > 0) != (answers.observed > 0)
        altered = (answers.true != answers.observed) & ~flipped
        found = np.array([self.tally(answers, flipped), self.tally(answers, altered)])
        return found / np.maximum(self.tally(answers), 1)

    def answers(self, frame: pd.DataFrame) -> Answers:
        true = ANSWERS.check(frame)["true_pattern"].to_numpy(float, na_value=np.nan)
        usable = (frame["step"].to_numpy(np.int64) == self.step) & ~np.isnan(true)
        true = true[usable].astype(np.int64)
        number, observed, stratum = (
            frame[column].to_numpy(np.int64)[usable] for column in ("review_class", "observed", "stratum")
        )
        if ((true < 0) | (true >= 1 << self.step)).any():
            raise InputError(f"An answer for {self.register} names a register that is not linked before it.")
        share = frame["share"].to_numpy(float)[usable] if "share" in frame else np.ones(len(true))
        self._check_membership(number, observed, stratum, share)
        correct = frame["link_correct"].astype("boolean").to_numpy(bool, na_value=True)[usable]
        false_link = (observed > 0) & (~correct | (true & observed == 0))
        # A row's covariates come first from the record that began it.
        displaced = np.flatnonzero(false_link | (observed & -observed & ~true > 0))
        own = stratum.copy()
        own[displaced] = self._own_strata(frame, np.flatnonzero(usable)[displaced], stratum[displaced])
        review_class, rows = np.searchsorted(self.numbers, number), np.flatnonzero(usable)
        return Answers(review_class, observed, stratum, true, false_link, own, rows, share)

    def collapse(self, answers: Answers) -> tuple[np.ndarray, list[str]]:
        """Collapsed strata (Cochran 1977): the class that each joins, and a warning for each that moves."""
        answered = self.tally(answers) > 0
        collapsed = np.arange(len(self.records))
        most = COLLAPSIBLE_SHARE * self.records.sum()
        small = (self.sampled <= COLLAPSIBLE_SAMPLE) & (self.records <= most)
        small &= self.records[small & ~answered].sum() <= 2 * most
        expected = self.expected_error + self.expected_split + _LEAST_RATE
        warnings: list[str] = []
        for each in np.flatnonzero(~answered):
            offers = np.flatnonzero(answered & (self.linked == self.linked[each]))
            if not len(offers):
                raise UnansweredError(self._lack(~answered))
            distance = np.abs(np.log(expected[offers] / expected[each]))
            collapsed[each] = into = offers[np.argmin(distance + (self.group[offers] != self.group[each]))]
            if small[each]:
                text = (
                    f"Review class '{self.names[each]}' has no answers, so its {self.records[each]:,.0f} "
                    f"records are taken to err as often as those of '{self.names[into]}'. Have one answered."
                )
                warnings.append(
                    Doubt("unresolved", text, self.records[each] * (expected[each] - expected[into]))
                )
        if (large := ~answered & ~small).any():
            warnings.append(Doubt("review", self._lack(large)))
        return collapsed, warnings

    def _lack(self, empty: np.ndarray) -> str:
        named = [f"'{self.names[each]}' ({self.sampled[each]:,} sampled)" for each in np.flatnonzero(empty)]
        more = f" and {len(named) - 5} more" if len(named) > 5 else ""
        return (
            f"The review has no answers in class {', '.join(named[:5])}{more}. Linkage error there "
            "cannot be estimated: answer some of the sampled records of each class."
        )

    def _own_strata(self, frame: pd.DataFrame, positions: np.ndarray, hosts: np.ndarray) -> np.ndarray:
        """The strata that these records' own values name; their rows' where the values are not given."""
        given = [(i, OWN_PREFIX + name) for i, name in enumerate(self._strata) if OWN_PREFIX + name in frame]
        if not (given or NIGHT in self._strata) or not len(hosts):
            return hosts
        strata = self._strata.to_numpy(object, na_value=None)
        values = strata[hosts]
        for position, column in given:
            values[:, position] = frame[column].to_numpy(object, na_value=None)[positions]
        if NIGHT in self._strata and self._strata[NIGHT].iloc[self.row_stratum].isna().any():
            # This register is no history, so it is someone else who is known to be present or absent.
            values[:, self._strata.columns.get_loc(NIGHT)] = None
            values[is_absent(self._strata)[hosts], self._strata.columns.get_loc(IN_SCOPE)] = "1"
        number = {tuple(row): stratum for stratum, row in enumerate(strata)}
        return np.array([number.get(tuple(row), host) for row, host in zip(values, hosts, strict=True)])

    def _check_membership(
        self, number: np.ndarray, observed: np.ndarray, stratum: np.ndarray, share: np.ndarray
    ) -> None:
        width = max(self.row_stratum.max(initial=0), stratum.max(initial=0)) + 1
        row_number = np.where(self.row_class == NO_CLASS, NO_CLASS, self.numbers[self.row_class])
        designed = ((row_number << self.step) + self.row_observed) * width + self.row_stratum
        given = ((number << self.step) + observed) * width + stratum
        cell = np.unique(np.concatenate([designed, given]), return_inverse=True)[1]
        if (np.bincount(cell, np.concatenate([self.row_records, -share])) < -_ROUNDING).any():
            raise InputError(
                f"The answers for {self.register} do not fit its review classes: "
                "they are repeated, or belong to another linkage."
            )
