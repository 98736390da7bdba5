"""Checks what a user gave against what each method takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from undercount.classical.linked_table import Completed, LinkedTable, TableSource, labels
from undercount.classical.rates import Rates, as_list, number
from undercount.classical.rematch import Rematch
from undercount.classical.undoing import FromRates, FromRematch
from undercount.errors import InputError
from undercount.files.tables import find_column, read_table, to_numbers

RATES = ("recall", "false_link")
COUNTS = ("reviewed", "false_negatives", "false_positives")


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
    key = str(name).strip().lower().replace("_", "-").replace("d&f+", "df-plus")
    if key not in METHODS:
        nearest = "".join(f" Did you mean {one}?" for one in get_close_matches(key, METHODS, n=1))
        raise InputError(f"There is no method '{name}'.{nearest} The methods are {', '.join(METHODS)}.")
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
    given: list[dict[str, Any]]
    labels: list[dict[str, str]]
    group: np.ndarray

    @classmethod
    def gather(
        cls, method: Method, table: LinkedTable, given: Mapping[str, Any], by_stratum: TableSource | None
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
            gathered = cls(method, *_by_stratum(by_stratum, table, method.takes, shared))
        for label, values in zip(gathered.labels, gathered.given, strict=True):
            # Only a false-link rate that is given for no stratum can safely be taken as zero.
            optional = {"false_link"} - {name for other in gathered.given for name in other}
            if missing := [name for name in method.takes if name not in {*values, *optional}]:
                where = "".join(f" for {name}={value}" for name, value in label.items())
                raise InputError(f"{method.name} needs {', '.join(missing)}{where}.")
        return gathered

    def from_rates(self, lists: int) -> FromRates:
        name, steps = self.method.name, lists - 1
        sides = (2, "list") if name == "de-wolf" else (steps, "step")
        recall = Rates.parse("recall", [values["recall"] for values in self.given], steps, "step")
        false_link = Rates.parse("false-link rate", [v.get("false_link", 0) for v in self.given], *sides)
        if name == "fienberg-ding":
            if false_link.values.any() or false_link.uncertain:
                raise InputError("fienberg-ding knows no false links: give none, or use transition.")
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


def _count(name: str, given: Any) -> float:
    values = [number(f"count {name}", value) for value in as_list(given)]
    if len(values) != 1 or values[0] < 0 or not values[0].is_integer():
        raise InputError(f"The count {name} must be one whole number, zero or more, not {given}.")
    return values[0]


def _by_stratum(
    source: TableSource, table: LinkedTable, takes: Sequence[str], shared: dict[str, Any]
) -> tuple[list[dict[str, Any]], list[dict[str, str]], np.ndarray]:
    """Rows with the same covariates are the steps, in order; for de-wolf, the two lists."""
    is_frame, layout = isinstance(source, pd.DataFrame), table.layout
    name = "The table of errors" if is_frame else str(source)
    frame = source if isinstance(source, pd.DataFrame) else read_table(source, expected=takes)
    known = [*layout.covariates, *takes, "step"]
    frame = frame.rename(columns=lambda column: _known_column(known, str(column), name))
    keys = [covariate for covariate in layout.covariates if covariate in frame]
    if not keys or frame.columns.has_duplicates:
        raise InputError(f"{name} needs one or more of the table's covariates as columns, each column once.")
    if both := [column for column in takes if column in frame and column in shared]:
        raise InputError(f"{both[0]} is given twice: for all strata, and in {name}.")
    if "step" in frame and "step" not in keys:
        frame = frame.iloc[np.argsort(to_numbers(frame["step"], name).to_numpy(), kind="stable")]
    rates = {column: _cells(frame[column], name) for column in takes if column in frame}
    given: dict[tuple[str, ...], dict[str, Any]] = {}
    for row, key in enumerate(zip(*(map(str, labels(frame[key])) for key in keys), strict=True)):
        values = given.setdefault(key, dict(shared))
        for column, cells in rates.items():
            if not pd.isna(cells[row]):
                values.setdefault(column, []).append(cells[row])
    wanted = [tuple(str(layout.values(codes)[key]) for key in keys) for codes in layout.strata]
    numbers = {key: position for position, key in enumerate(dict.fromkeys(wanted))}
    named = [dict(zip(keys, key, strict=True)) for key in numbers]
    for key, label in zip(numbers, named, strict=True):
        if key not in given:
            raise InputError(f"{name} has no row for {', '.join(f'{k}={v}' for k, v in label.items())}.")
    return [given[key] for key in numbers], named, np.array([numbers[key] for key in wanted])


def _known_column(known: list[str], column: str, source: str) -> str:
    spelled = column.replace("-", "_").replace(" ", "_").lower()
    try:
        return spelled if spelled in known and column not in known else find_column(known, column, source)
    except InputError:
        raise InputError(f"{source} has a column {column!r}; it may have {', '.join(known)}.") from None


def _cells(column: pd.Series, source: str) -> list[Any]:
    """Plain numbers are read as in any table; counts, percentages and standard errors stay text."""
    text = column.astype(str)
    compound = text.str.contains("/|%|\\+-|\u00b1")
    numbers = to_numbers(column.where(~compound, None), source)
    return np.where(
        compound, text.str.replace(r",(?!\d{3}(/|$))", ".", regex=True), numbers.astype(object)
    ).tolist()
