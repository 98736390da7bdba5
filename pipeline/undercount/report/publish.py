"""The files for publication."""

import logging
import os
from pathlib import Path

from pydantic import JsonValue

from undercount.disclosure.choice import chosen_table
from undercount.disclosure.key_sums import KeySums
from undercount.disclosure.protector import Protector
from undercount.disclosure.rules import Rules
from undercount.disclosure.secret import VARIABLE, Secret, given_secret, random_text
from undercount.errors import InputError
from undercount.estimation.result.accessors import Shortcuts
from undercount.estimation.result.estimate import Estimate
from undercount.estimation.result.figures import FitFigures
from undercount.estimation.result.run_figures import RunFigures
from undercount.estimation.table.reading import TableSource
from undercount.files.atomic_write import write_whole
from undercount.files.paths import read_local
from undercount.files.stored import TABLE_FILE, refuse_newer
from undercount.fit_options import MIN_CELL, ROUNDING, Noise
from undercount.report.content.roles import Named
from undercount.report.content.sections import AnnexInputs, Content
from undercount.report.disclosure.as_linked import AsLinked, as_linked
from undercount.report.disclosure.protection import Protection
from undercount.report.maps.geojson import parse_boundaries
from undercount.report.maps.matching import refuse_without_covariates
from undercount.report.page import page_bytes
from undercount.report.publishable_table import table_bytes
from undercount.report.source_run import SourceRun
from undercount.schemas.manifest import Manifest

logger = logging.getLogger(__name__)

_PAGE, _TABLE, _DRAFT = "report.html", "publishable.csv", "draft.csv"
_RUN_KEYS = RunFigures.__dataclass_fields__.keys() - FitFigures.__dataclass_fields__.keys()


def report_files(
    estimate: Shortcuts | dict[str, JsonValue],
    *,
    table: TableSource | None = None,
    manifest: Manifest | dict[str, JsonValue] | None = None,
    min_cell: int = MIN_CELL,
    rounding: int = ROUNDING,
    max_noise: int = Noise.max_noise,
    variance: float = Noise.variance,
    threshold: int = Noise.threshold,
    ptable: str | os.PathLike[str] | None = None,
    sex: str | None = None,
    age: str | None = None,
    region: str | None = None,
    boundaries: str | os.PathLike[str] | None = None,
    code_property: str | None = None,
) -> dict[str, bytes]:
    """The contents of `report.html` and `publishable.csv`, as `write_report` would write them.

    The table of a run that is not fit to publish is `draft.csv`.
    """
    rules = Rules(min_cell, rounding)
    figures = estimate.figures if isinstance(estimate, Shortcuts) else _read_figures(estimate)
    trail = _read_manifest(manifest)
    linked = as_linked(figures, estimate.inputs if isinstance(estimate, Estimate) else None, table)
    own_table = None if ptable is None else os.fspath(ptable)
    noise = chosen_table(Noise(max_noise, variance, threshold), own_table, read_local)
    run, secret = SourceRun.of(table), Secret("")
    if noise.max_noise:
        secret = (run.secret(noise) if run else given_secret()) or _new_secret()
    sums, seed = None, trail.seed if trail else 0
    if run and run.has_key_sums:
        sums, seed = run.key_sums(figures, secret), run.seed
    shapes = None
    if boundaries is not None:
        shapes = parse_boundaries(read_local(boundaries), os.fspath(boundaries), code_property)
        refuse_without_covariates(shapes, figures.covariates)
    steps = run.steps(figures) if run else []
    annex = AnnexInputs(Named(sex, age, region).among(figures.covariates), shapes, steps)
    return protected_files(figures, linked, trail, Protector(rules, noise, secret), sums, seed, annex)


def protected_files(
    figures: FitFigures,
    linked: AsLinked | None,
    manifest: Manifest | None,
    protector: Protector,
    sums: KeySums | None,
    seed: int,
    annex: AnnexInputs | None = None,
) -> dict[str, bytes]:
    """`seed` is that with which the strata were rounded to whole persons."""
    protection = Protection(figures, linked, protector, sums, seed)
    published = Content(figures, protection, manifest, annex or AnnexInputs())
    return {_PAGE: page_bytes(published), _DRAFT if published.is_draft else _TABLE: table_bytes(published)}


def write_report(
    estimate: Shortcuts | dict[str, JsonValue],
    path: str | os.PathLike[str],
    *,
    table: TableSource | None = None,
    manifest: Manifest | dict[str, JsonValue] | None = None,
    min_cell: int = MIN_CELL,
    rounding: int = ROUNDING,
    max_noise: int = Noise.max_noise,
    variance: float = Noise.variance,
    threshold: int = Noise.threshold,
    ptable: str | os.PathLike[str] | None = None,
    sex: str | None = None,
    age: str | None = None,
    region: str | None = None,
    boundaries: str | os.PathLike[str] | None = None,
    code_property: str | None = None,
) -> None:
    """Writes the page to a `path` that ends in .html, or the publishable table to one that ends in .csv.

    The defaults from `min_cell` to `ptable` are those of a configuration's `disclosure`.

    Args:
        estimate: The result of `fit` or `run`, or a run's `estimate.json` as a dict.
        table: A run's folder or its table, for the counts before correction and the run's record keys.
            Any secret or perturbation table but that of the run's own report is refused.
            Without those keys, the noise follows from `UNDERCOUNT_SECRET`, or else is new each time.
        manifest: A run's `manifest.json` as a dict, for the audit trail.
        min_cell: Counts above zero and below this are withheld, judged with their noise.
        rounding: Counts are published as multiples of this.
        max_noise: The most that the cell key method changes a count. With 0, figures are exact.
        variance: The variance of the noise.
        threshold: No count from 1 to this comes out of the noise.
        ptable: A file with the office's own perturbation table, in place of the one that these three make.
        sex, age, region: The covariates that the quality annex takes for these. Recognised by default.
        boundaries: A GeoJSON file of the regions, for the page's maps.
        code_property: The property of its features that holds the regions' codes. Found by default.

    Example:
        >>> import pandas as pd
        >>> from undercount import fit
        >>> table = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 400, 100]})
        >>> write_report(fit(table, model="independence"), "publishable.csv", max_noise=0)
        >>> pd.read_csv("publishable.csv").loc[0, ["kind", "observed", "estimate"]].to_dict()
        {'kind': 'total', 'observed': 900.0, 'estimate': 1000.0}
    """
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm", ".csv"):
        raise InputError(f"Cannot write a report to {path}: end its name in .html, or in .csv for the table.")
    if isinstance(table, str | os.PathLike) and path.resolve() in (
        Path(table).resolve(),
        Path(table, TABLE_FILE).resolve(),
    ):
        raise InputError(f"The report would overwrite the table {path}; give it another name.")
    files = report_files(
        estimate,
        table=table,
        manifest=manifest,
        min_cell=min_cell,
        rounding=rounding,
        max_noise=max_noise,
        variance=variance,
        threshold=threshold,
        ptable=ptable,
        sex=sex,
        age=age,
        region=region,
        boundaries=boundaries,
        code_property=code_property,
    )
    if path.name.lower() == _TABLE and _DRAFT in files:
        raise InputError(f"The run is not fit to publish, so its table cannot be {path}; call it {_DRAFT}.")
    page = files.pop(_PAGE)
    write_whole(path, files.popitem()[1] if path.suffix.lower() == ".csv" else page)


def _new_secret() -> Secret:
    logger.warning(
        "Warning: %s is not set, so this report has noise that no other shares. Publish only one such file, "
        "as several can be averaged; or set it, to get the same noise every time.",
        VARIABLE,
    )
    return Secret(random_text())


def _read_figures(stored: object) -> FitFigures:
    problem = InputError("A report needs the result of `fit` or `run`, or an estimate.json as a dict.")
    if not isinstance(stored, dict) or not isinstance(stored.get("format_version"), int):
        raise problem
    refuse_newer(stored, "The estimate")
    try:
        return (RunFigures if _RUN_KEYS & stored.keys() else FitFigures).from_dict(stored)
    except ValueError as error:
        raise problem from error


def _read_manifest(stored: object) -> Manifest | None:
    try:
        return Manifest.from_dict(stored) if stored else None
    except ValueError as error:
        raise InputError("A report's manifest must be a run's manifest.json as a dict.") from error
