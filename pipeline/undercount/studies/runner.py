"""`study`: sets a simulation study up, and sums up its replicates. `protocol` defines a study."""

import hashlib
import importlib
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd
from threadpoolctl import threadpool_limits

from undercount.display import Block, Displayed, Sentences, Table, significant
from undercount.errors import InputError, whole_number
from undercount.files.atomic_write import write_figure, write_whole
from undercount.files.csv_export import csv_bytes
from undercount.files.names import match_name
from undercount.files.stored import ESTIMATE_FILE
from undercount.studies.batches import Batch, BatchStore, derive_seed, run_batches, stamp_bytes
from undercount.studies.protocol import Inputs, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyspark.sql import SparkSession


_PAPERS = ("zult", "di-consiglio-tuoto", "racinskij", "liseo-tancredi")
STUDIES = {name: f"undercount.studies.papers.{name.replace('-', '_')}" for name in _PAPERS}
STUDIES |= {name: f"undercount.studies.{name}" for name in ("coverage", "residents", "dependence", "like")}


@dataclass(frozen=True, eq=False)
class StudyResult(Displayed):
    """A study's `table`, and in `results` the rows of every replicate behind it."""

    name: str
    replicates: int
    seed: int
    table: pd.DataFrame = field(repr=False)
    results: pd.DataFrame = field(repr=False)
    _draw: Callable[[pd.DataFrame, pd.DataFrame, "Figure"], None] = field(repr=False)

    def to_pandas(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 6), layout="constrained")
        self._draw(self.results, self.table, figure)
        return figure

    def _blocks(self) -> list[Block]:
        title = f"Study {self.name}: {self.replicates:,} replicates of each scenario, seed {self.seed}"
        return [Sentences([title]), Table(self.table.map(significant))]


def study(
    name: str,
    *,
    replicates: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    people: str | os.PathLike[str] | None = None,
    run: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    spark: "SparkSession | None" = None,
) -> StudyResult:
    """Runs a simulation study. The results depend on the seed, never on how the work is spread.

    Args:
        name: `zult`, `di-consiglio-tuoto`, `racinskij`, `liseo-tancredi`, `coverage`, `residents`,
            `dependence` or `like`.
        replicates: Of each scenario; each study has its own default.
        seed: Fixes every random choice.
        out: A folder for the table, the plot and finished batches, from which a later call with the same
            settings resumes. Without it nothing is written.
        people: A file of people to use in place of generated ones, for the studies that link names.
        run: The output folder of the finished run that `like` imitates.
        workers: Processes to use; by default one for each core.
        spark: Runs the replicates on this session's executors instead, which need the package installed.

    Example:
        Racinskij (2020) crosses two coverages, three pairs of error rates and two sampling fractions.

        >>> len(study("racinskij", replicates=10, workers=1).table)
        12
    """
    name = match_name(name, STUDIES) or name
    if name not in STUDIES:
        raise InputError(f"There is no study '{name}'. The studies are: {', '.join(STUDIES)}.")
    if spark is not None and workers is not None:
        raise InputError("Give workers or spark, not both: Spark's own settings decide its cores.")
    module = cast(Study, importlib.import_module(STUDIES[name]))
    replicates = whole_number("replicates", module.REPLICATES if replicates is None else replicates, least=1)
    workers = whole_number("workers", _cores() if workers is None else workers, least=1)
    seed = whole_number("seed", seed, least=0)
    inputs = _inputs(name, module, people, run)
    scenarios = module.scenarios(inputs)
    settings = {
        "study": name,
        "version": version("undercount"),
        "seed": seed,
        "scenarios": scenarios,
        "people": inputs.people and _fingerprint(inputs.people),
        "run": inputs.run and _fingerprint(inputs.run / ESTIMATE_FILE),
    }

    @cache
    def prepare(scenario: str) -> bytes:
        if not hasattr(module, "set_up"):
            return pickle.dumps(scenarios[scenario])
        with threadpool_limits(1):
            own_seed = derive_seed(seed, scenario, "set-up") % 2**31
            return pickle.dumps(module.set_up(scenarios[scenario], inputs, own_seed))

    batches = [
        Batch(STUDIES[name], scenario, seed, range(start, min(start + module.BATCH_SIZE, replicates)))
        for scenario in scenarios
        for start in range(0, replicates, module.BATCH_SIZE)
    ]
    store = None if out is None else BatchStore(Path(out), settings)
    results = run_batches(batches, prepare, store, workers, spark)
    table = module.summarise(results).reset_index(drop=True)
    result = StudyResult(name, replicates, seed, table, results, module.plot)
    if out is not None:
        write_whole(Path(out, "summary.csv"), csv_bytes(table))
        write_whole(Path(out, "replicates.parquet"), results.to_parquet(index=False))
        write_figure(Path(out, "plot.png"), result.plot())
        write_whole(Path(out, "study.json"), stamp_bytes({**settings, "replicates": replicates}))
    return result


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _inputs(
    name: str, module: Study, people: str | os.PathLike[str] | None, run: str | os.PathLike[str] | None
) -> Inputs:
    if people is not None and not getattr(module, "TAKES_PEOPLE", False):
        raise InputError(f"The study '{name}' does not use a file of people.")
    if getattr(module, "NEEDS_RUN", False):
        if run is None:
            raise InputError(f"The study '{name}' needs a finished run's output folder.")
        if not Path(run, ESTIMATE_FILE).is_file():
            raise InputError(f"{run} is not the output folder of a finished run: it has no estimate.json.")
    elif run is not None:
        raise InputError(f"The study '{name}' does not use a run, but {run} was given.")
    return Inputs(None if people is None else Path(people), None if run is None else Path(run))


def _fingerprint(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
