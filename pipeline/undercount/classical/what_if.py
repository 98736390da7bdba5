"""`scenarios`: refits a table under assumed shares of erroneous captures and missed links."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from undercount.classical.linked_table import LinkedTable
from undercount.classical.rates import Given, as_list, number
from undercount.classical.unlinked import Unlinked
from undercount.display import Block, Displayed, Sentences, Table, formatted, warning_lines
from undercount.errors import InputError, NoEstimateError
from undercount.estimation import fit
from undercount.estimation.intervals.variance import lognormal_intervals, measure_sizes
from undercount.estimation.model.formula import criterion_of
from undercount.estimation.model.terms import Model
from undercount.estimation.result.figures import Absent
from undercount.estimation.result.run_figures import Scenario
from undercount.estimation.solve.solution import solve
from undercount.estimation.table.reading import TableSource
from undercount.estimation.table.stored import own_table
from undercount.files.stored import ESTIMATE_FILE, TABLE_FILE, UNLINKED_FILE, stamped
from undercount.files.tables import read_table

SHARES = ("incomplete_erroneous", "incomplete_missed", "complete_erroneous", "complete_missed")
BASELINE = (0.0, 0.0, 0.0, 0.0)
# Table 2 of Bakker et al., in its order.
BAKKER = [
    (erroneous, 1 - erroneous, complete_erroneous, complete_missed)
    for erroneous in (0.75, 1.0)
    for complete_missed in (0.0, 0.05)
    for complete_erroneous in (0.0, 0.05)
]


@dataclass(frozen=True)
class Scenarios(Displayed):
    """The baseline and each scenario, for one register's `complete` and `incomplete` unlinked records."""

    register: str
    complete: float
    incomplete: float
    model: str
    rows: list[dict[str, Any]]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        about = {name: getattr(self, name) for name in ("register", "complete", "incomplete", "model")}
        return stamped({**about, "scenarios": self.rows, "warnings": self.warnings})

    def to_pandas(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows)
        limits = [interval or [None, None] for interval in frame.pop("interval")]
        frame[["lower", "upper"]] = np.array(limits, dtype=float)
        return frame

    def _blocks(self) -> list[Block]:
        title = (
            f"On {self.register} alone: {self.incomplete:,.0f} records with an incomplete key and "
            f"{self.complete:,.0f} with a complete one. Model {self.model}."
        )
        notes = [f"{row['name']}: {row['note']}" for row in self.rows if row["note"]]
        return [Sentences([title]), Table(self._shown()), Sentences(notes + warning_lines(self.warnings))]

    def _shown(self) -> pd.DataFrame:
        frame = self.to_pandas()
        shown = frame[["name"]].rename(columns={"name": "scenario"})
        for kind in ("incomplete", "complete"):
            pairs = zip(frame[f"{kind}_erroneous"], frame[f"{kind}_missed"], strict=True)
            shown[f"{kind}: erroneous / missed"] = [f"{100 * a:g}% / {100 * b:g}%" for a, b in pairs]
        return shown.join(formatted(frame[["unobserved", "estimate", "lower", "upper"]]))


def scenarios(
    source: TableSource,
    *,
    register: str | None = None,
    incomplete: float | TableSource | None = None,
    grid: Sequence[Given] | None = None,
    model: str | None = None,
    lists: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
) -> Scenarios:
    """Treats shares of one register's unlinked records as erroneous or as missed links (Bakker et al.).

    The baseline is the table as linked: scenarios stand in for a review, so its correction is left out.

    Args:
        source: A finished run's folder, or a capture table as for `fit`.
        register: Whose records on no other register are in doubt; the last by default.
        incomplete: The share of them with an incomplete linkage key, or a frame or file with any of the
            covariates and the counts `complete` and `incomplete`. A run brings its own.
        grid: For each scenario four shares: erroneous and missed among the incomplete keys, then erroneous
            and missed among the complete ones. By default the paper's eight.
        model: One model serves all scenarios: the run's, or else that which `bic` picks for the baseline.
        lists, covariates: The columns' names, inferred by default.

    Example:
        If half of the 100 records on B alone are erroneous, 800 * 500 / 400 becomes 800 * 450 / 400.

        >>> table = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 400, 100]})
        >>> [round(row["estimate"]) for row in scenarios(table, grid=[(0, 0, 0.5, 0)]).rows]
        [1000, 900]
    """
    folder = _run_folder(source)
    table = LinkedTable.read(source, lists, covariates)
    warnings = list(table.warnings)
    if folder and incomplete is None and (folder / UNLINKED_FILE).is_file() and lists is None:
        incomplete = folder / UNLINKED_FILE
    if folder and model is None and lists is None and covariates is None:
        model = _run_model(folder / ESTIMATE_FILE)
    unlinked = Unlinked.of(table, register, *_keys(0.0 if incomplete is None else incomplete))
    if not len(unlinked.entries):
        warnings.append(f"Nobody is on {unlinked.register} alone, so every scenario is the baseline.")
    elif incomplete is None:
        warnings.append(
            "Nothing says which keys are incomplete, so all were taken as complete and the shares for "
            "incomplete keys have no effect. Give their share or their counts as `incomplete`."
        )
    if model is None or criterion_of(model):
        layout, frame = table.layout, table.frame(count=table.counts)
        model = fit(
            own_table(frame, layout.lists, layout.covariates),
            model=model,
            interval="lognormal",
            dependence="none",
            random_effects=False,
        ).model
    stated = table.model(model)
    shares = BAKKER if grid is None else [_shares(one) for one in grid]
    rows = list(refit(unlinked, stated, shares, intervals=True))
    if rows[0].estimate is None and not any(row.estimate for row in rows):
        raise NoEstimateError(rows[0].note)
    totals = float(unlinked.complete.sum()), float(unlinked.incomplete.sum())
    return Scenarios(unlinked.register, *totals, stated.text, [row.to_dict() for row in rows], warnings)


def refit(
    unlinked: Unlinked, model: Model, grid: Sequence[Sequence[float]], *, intervals: bool
) -> Iterator[Scenario]:
    """The baseline, then each scenario. One that is impossible has a note in place of its figures."""
    records = np.array([unlinked.incomplete, unlinked.complete])
    for position, shares in enumerate([BASELINE, *grid]):
        erroneous, missed = np.reshape(shares, (2, 2)).T @ records
        row = Scenario(
            name=f"Scenario {position}" if position else "Baseline",
            register=unlinked.register,
            incomplete_erroneous=shares[0],
            incomplete_missed=shares[1],
            complete_erroneous=shares[2],
            complete_missed=shares[3],
            removed=float(erroneous.sum()),
            linked=float(missed.sum()),
            estimate=None,
            observed=None,
            unobserved=None,
            se=None if intervals else Absent.KEY,
            interval=None if intervals else Absent.KEY,
            note=None,
        )
        try:
            counts = unlinked.redefine(erroneous, missed)
            solution = solve(unlinked.table.layout, model, counts)
        except NoEstimateError as error:
            yield replace(row, note=str(error))
            continue
        observed, unobserved = float(counts.sum()), float(solution.unobserved.sum())
        row = replace(row, estimate=observed + unobserved, observed=observed, unobserved=unobserved)
        if intervals:
            sizes = measure_sizes(solution, counts, None)
            lower, upper = lognormal_intervals(sizes, 0.95)[0].tolist()
            row = replace(row, se=float(sizes.se[0]), interval=(lower, upper))
        yield row


def _shares(given: Given) -> tuple[float, ...]:
    shares = tuple(number("share", value) for value in as_list(given))
    if len(shares) != 4 or min(shares) < 0 or max(sum(shares[:2]), sum(shares[2:])) > 1 + 1e-12:
        raise InputError(
            "A scenario is four shares from 0 to 1: erroneous and missed for incomplete keys, then for "
            f"complete keys, each pair adding up to at most 1. {given} is not."
        )
    return shares


def _keys(given: float | TableSource) -> tuple[pd.DataFrame | float, str]:
    if isinstance(given, pd.DataFrame):
        return given, "The table of incomplete keys"
    try:
        share = number("share", str(given))
    except InputError:
        return read_table(str(given), expected=["complete", "incomplete"]), str(given)
    if not 0 <= share <= 1:
        raise InputError(f"The share of incomplete keys must be from 0 to 1, not {given}.")
    return share, ""


def _run_folder(source: TableSource) -> Path | None:
    """The run that the source is, or is the table of."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source)
    if path.is_dir() and not (path / TABLE_FILE).is_file():
        raise InputError(f"{path} is not the output folder of a finished run: it has no {TABLE_FILE}.")
    folder = path.parent if path.name == TABLE_FILE else path
    return folder if folder.is_dir() else None


def _run_model(path: Path) -> str | None:
    try:
        return json.loads(path.read_bytes())["model"]
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"Cannot read the run's model from {path}. Run it again, or name a model.") from None
