"""Whether a run's figures follow from its stored table."""

import math
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

from undercount.errors import InputError
from undercount.estimation.fitting import fit_with
from undercount.estimation.result.figures import FitFigures, Size
from undercount.estimation.table.stored import COMPANION_FILE, StoredTable, table_from_bytes
from undercount.files.stored import ESTIMATE_FILE, TABLE_FILE
from undercount.runs.folder.stored_run import StoredRun

# Solvers stop a little short of the maximum, and not at the same place on every machine.
_LAST_DIGITS = 1e-6
# In standard errors. Other versions may draw other bootstrap tables, which moves an interval's ends.
_OTHER_DRAWS = 0.25
_PACKAGES = ("undercount", "numpy", "scipy", "statsmodels")


class Refit(NamedTuple):
    estimate: float | None
    fault: str | None = None
    note: str | None = None


def refit(stored: StoredRun) -> Refit:
    folder = stored.folder
    try:
        figures = FitFigures.from_dict(folder.read_json(ESTIMATE_FILE))
    except ValueError:
        return Refit(None, "cannot be read as a run's figures")
    then = stored.manifest.versions
    others = [f"{name} {then[name]}" for name in _PACKAGES if then.get(name, version(name)) != version(name)]
    note = None
    if others:
        note = (
            f"The run used {', '.join(others)}. Other versions may draw other bootstrap tables, so the ends "
            f"of intervals were allowed to differ by {_OTHER_DRAWS} standard errors."
        )
    try:
        table = table_from_bytes(folder.read(TABLE_FILE), folder.read(COMPANION_FILE))
        again = fit_with(table, statsmodels=True).figures
        fault = next(_faults(figures, again, same_draws=not others), None)
        if fault and _is_of_an_earlier_release(stored, figures):
            return _as_then(table, figures)
    except InputError as error:
        return Refit(None, f"cannot be worked out again: {error}")
    return Refit(again.estimate, fault, note)


def _is_of_an_earlier_release(stored: StoredRun, figures: FitFigures) -> bool:
    """A folder of format 1 or 2 keeps its figures, and its replicates' receipt, when it is opened again."""
    if figures.dependence_range or figures.random_effects:
        return False
    receipt = stored.receipts.get("replicates")
    return receipt is None or receipt.doubts is None


def _as_then(table: StoredTable, figures: FitFigures) -> Refit:
    """They had no range for dependence and no random effects, and their search could choose otherwise."""
    fit = partial(fit_with, table, statsmodels=True, dependence="none", random_effects=False)
    again = fit().figures
    if again.model == figures.model:
        return Refit(again.estimate, next(_faults(figures, again, same_draws=False), None))
    again = fit(model=figures.model, interval="lognormal").figures
    note = (
        "Today's search chooses another model than that release did. The estimates were checked under the "
        "stored model; its choice and the intervals cannot be."
    )
    return Refit(again.estimate, next(_faults(figures, again, errors=False), None), note)


def _faults(
    stored: FitFigures, again: FitFigures, *, errors: bool = True, same_draws: bool = True
) -> Iterator[str]:
    """They name no stratum, as a level can be rare."""
    if stored.model != again.model:
        yield f"has the model {stored.model}, where {TABLE_FILE} gives {again.model}"
    sizes: list[tuple[str, Size, Size]] = [("the total", stored, again)]
    # Format 1 had no margins.
    for kind, theirs, ours in (
        ("stratum", stored.strata, again.strata),
        ("margin", stored.margins or again.margins, again.margins),
    ):
        if [each.levels for each in theirs] != [each.levels for each in ours]:
            yield f"does not list each {kind} that {TABLE_FILE} gives"
            return
        sizes += [(f"{kind} {n}", *pair) for n, pair in enumerate(zip(theirs, ours, strict=True), 1)]
    for what, one, other in sizes:
        pairs = [("estimate", one.estimate, other.estimate, 0.0), ("count", one.observed, other.observed, 0)]
        if errors:
            slack = 0.0 if same_draws else _OTHER_DRAWS * other.se
            pairs.append(("standard error", one.se, other.se, slack))
            ends = zip(("lower end", "upper end"), one.interval, other.interval, strict=True)
            pairs += [(*each, slack) for each in ends]
        for name, written, found, allowed in pairs:
            if not math.isclose(written, found, rel_tol=_LAST_DIGITS, abs_tol=max(allowed, _LAST_DIGITS)):
                yield f"has {written:,.3f} as the {name} of {what}, where {TABLE_FILE} gives {found:,.3f}"
