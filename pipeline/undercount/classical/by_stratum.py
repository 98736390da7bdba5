"""Reads a user's table of error rates or rematch counts by stratum."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from undercount.classical.linked_table import LinkedTable
from undercount.classical.rates import Given
from undercount.doubts import LEAST_NAMED
from undercount.errors import InputError
from undercount.files.cells import level_text
from undercount.files.names import match_name
from undercount.files.numbers import to_numbers
from undercount.files.tables import read_table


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
    for key, label, people in zip(numbers, named, np.bincount(group, table.people), strict=True):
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
