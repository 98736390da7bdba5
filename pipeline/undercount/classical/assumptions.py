"""The error rates or rematch counts that a user gave, checked against what each method takes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.classical.inversion import FromRates, FromRematch
from undercount.classical.linked_table import Completed, LinkedTable
from undercount.classical.rates import Given, Rates, as_list, number
from undercount.classical.rematch import Rematch
from undercount.doubts import LEAST_NAMED
from undercount.errors import InputError
from undercount.estimation.table.reading import TableSource
from undercount.files.cells import level_text
from undercount.files.names import match_name, nearest_hint
from undercount.files.numbers import to_numbers
from undercount.files.tables import read_table

RATES = ("recall", "false_link")
COUNTS = ("reviewed", "false_negatives", "false_positives")


def read_by_stratum(
    source: pd.DataFrame | str | os.PathLike[str],
    table: LinkedTable,
    takes: Sequence[str],
    shared: dict[str, Given],
) -> tuple[list[dict[str, Given]], list[dict[str, str]], np.ndarray]:
    """Each group's values and covariates, and each stratum's group.

    Rows with the same covariates are the steps, in order; for de-wolf, the two lists.
    """
    name = "The table of errors" if isinstance(source, pd.DataFrame) else str(source)
    frame = source if isinstance(source, pd.DataFrame) else read_table(source, expected=takes)
    layout = table.layout
    known = [*layout.covariates, *takes, "step"]
    frame = frame.rename(columns=lambda column: _known_column(known, str(column), name))
    keys = [covariate for covariate in layout.covariates if covariate in frame]
    if not keys or frame.columns.has_duplicates:
        raise InputError(f"{name} needs one or more of the table's covariates as columns, each column once.")
    if both := [column for column in takes if column in frame and column in shared]:
        raise InputError(f"{both[0]} is given twice: for all strata, and in {name}.")
    cells = {column: _cells(frame[column], name) for column in takes if column in frame}
    rows: dict[tuple, list[int]] = {}
    for row, key in enumerate(zip(*(map(level_text, frame[key]) for key in keys), strict=True)):
        rows.setdefault(key, []).append(row)
    steps = to_numbers(frame["step"], name).to_numpy() if "step" in frame and "step" not in keys else None

    strata = [layout.values(codes) for codes in layout.strata]
    wanted = [tuple(stratum[key] for key in keys) for stratum in strata]
    numbers = {key: position for position, key in enumerate(dict.fromkeys(wanted))}
    named = [dict(zip(keys, map(str, key), strict=True)) for key in numbers]
    most, given = max(map(len, rows.values()), default=1), []
    group = np.array([numbers[key] for key in wanted])
    sizes = np.bincount(group, layout.by_stratum(table.counts))
    for key, label, people in zip(numbers, named, sizes, strict=True):
        own, where = rows.get(key, []), ", ".join(f"{column}={value}" for column, value in label.items())
        where = where if people >= LEAST_NAMED else "a small stratum"
        if not own:
            raise InputError(f"{name} has no row for {where}.")
        if len(own) < most:
            raise InputError(f"{name} has {most} rows for some strata, but only {len(own)} for {where}.")
        if steps is not None:
            own = sorted(own, key=steps.__getitem__)
            if steps[own].tolist() != list(range(1, len(layout.lists))):
                raise InputError(
                    f"{name} needs the steps 1 to {len(layout.lists) - 1}, once each, for {where}."
                )
        given.append(shared | {column: [values[row] for row in own] for column, values in cells.items()})
    return given, named, group


def _known_column(known: list[str], column: str, source: str) -> str:
    if (found := match_name(column, known)) is None:
        raise InputError(f"{source} has a column {column!r}; it may have {', '.join(known)}.")
    return found


def _cells(column: pd.Series, source: str) -> list[float | str]:
    """Plain numbers are read as in any table; counts, percentages and standard errors stay text."""
    if column.isna().any():
        raise InputError(f"{source}, column {column.name!r}: data row {column.isna().argmax() + 1} is empty.")
    text = column.astype(str)
    compound = text.str.contains(r"\d\s*(?:/|%|\+/?-|\u00b1)")
    numbers = to_numbers(column.where(~compound, None), source).astype(object)
    # Counts are whole, so a comma is a decimal mark only in the other forms.
    text = text.where(text.str.contains(r"\d\s*/"), text.str.replace(",", "."))
    return np.where(compound, text, numbers).tolist()


@dataclass(frozen=True)
class Method:
    name: str
    takes: tuple[str, ...]
    two_lists: bool = True


METHODS = {
    method.name: method
    for method in (
        Method("petersen", ()),
        Method("chapman", ()),
        Method("ding-fienberg", RATES),
        Method("di-consiglio-tuoto", RATES),
        Method("de-wolf", RATES),
        Method("df-plus", (*COUNTS, "linked")),
        Method("racinskij", COUNTS),
        Method("transition", RATES, two_lists=False),
        Method("fienberg-ding", RATES, two_lists=False),
    )
}


def find_method(name: str, table: LinkedTable) -> Method:
    if (key := match_name(str(name).lower().replace("d&f+", "df-plus"), METHODS)) is None:
        raise InputError(f"There is no method '{name}'; {nearest_hint(str(name), METHODS)}")
    lists = table.layout.lists
    if METHODS[key].two_lists and len(lists) != 2:
        raise InputError(
            f"{key} is for two lists, and {table.source} has {len(lists)}: {', '.join(lists)}. "
            "Name two of them as the lists, or use transition or fienberg-ding."
        )
    return METHODS[key]


@dataclass(frozen=True)
class Assumptions:
    """What was given for each group of strata, the group's covariates, and each stratum's group."""

    method: Method
    given: list[dict[str, Given]]
    labels: list[dict[str, str]]
    group: np.ndarray

    @classmethod
    def gather(
        cls,
        method: Method,
        table: LinkedTable,
        given: Mapping[str, Given | None],
        by_stratum: TableSource | None,
    ) -> "Assumptions":
        shared = {name: value for name, value in given.items() if value is not None}
        takes = ", ".join(method.takes) or "no errors"
        if extra := [name for name in shared if name not in method.takes]:
            raise InputError(f"{method.name} takes {takes}; leave out {', '.join(extra)}.")
        if by_stratum is None:
            gathered = cls(method, [shared], [{}], np.zeros(len(table.layout.strata), int))
        elif not method.takes:
            raise InputError(f"{method.name} takes no errors, by stratum or otherwise.")
        else:
            gathered = cls(method, *read_by_stratum(by_stratum, table, method.takes, shared))
        if missing := [name for name in method.takes if name not in {*gathered.given[0], "false_link"}]:
            raise InputError(f"{method.name} needs {', '.join(missing)}.")
        return gathered

    def from_rates(self, lists: int) -> FromRates:
        name, steps = self.method.name, lists - 1
        sides = (2, "list") if name == "de-wolf" else (steps, "step")
        recalls = [as_list(values["recall"]) for values in self.given]
        if name == "de-wolf":
            # A file has a row for each list, and so the one recall twice.
            recalls = [list(dict.fromkeys(values)) for values in recalls]
        recall = Rates.parse("recall", recalls, steps, "step")
        false_link = Rates.parse("false-link rate", [v.get("false_link", 0) for v in self.given], *sides)
        if name == "fienberg-ding":
            if false_link.values.any() or false_link.uncertain:
                raise InputError("fienberg-ding does not model false links: give none, or use transition.")
            if np.ptp(recall.values, axis=1).any():
                raise InputError("fienberg-ding has one recall for all steps; transition has one for each.")
            recall, false_link = (
                Rates(rates.values[:, :1], rates.successes[:, :1], rates.failures[:, :1])
                for rates in (recall, false_link)
            )
        return FromRates(name, recall, false_link, self.group)

    def from_rematch(self, completed: Completed) -> FromRematch:
        counts = {name: np.array([_count(name, v[name]) for v in self.given]) for name in self.method.takes}
        sample, linked = Rematch(*(counts[name] for name in COUNTS)), counts.get("linked")
        if (sample.reviewed < np.maximum(sample.false_negatives + sample.false_positives, 2)).any():
            raise InputError("The records reviewed must be at least two, and no fewer than the errors found.")
        if linked is not None and (
            (linked < np.maximum(sample.false_positives, 1)).any()
            or (linked + sample.false_negatives > sample.reviewed).any()
        ):
            raise InputError(
                "The reviewed records that were linked must be at least one, must include the false "
                "positives, and must leave room for the false negatives."
            )
        return FromRematch(sample, linked, self.group, completed.cells)


def _count(name: str, given: Given) -> float:
    values = [number(f"count {name}", value) for value in as_list(given)]
    if len(values) != 1 or values[0] < 0 or not values[0].is_integer():
        raise InputError(f"The count {name} must be one whole number, zero or more, not {given}.")
    return values[0]
