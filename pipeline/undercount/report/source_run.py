"""What a report on a run's table takes from that run's folder: its noise, its keys and its review."""

import json
import os
from pathlib import Path
from typing import Self, TypeVar

from undercount.disclosure.choice import runs_secret
from undercount.disclosure.key_sums import SUMS_FILE, KeySums
from undercount.disclosure.ptable import PerturbationTable
from undercount.disclosure.secret import (
    FOLDER,
    MARK_FILE,
    SECRET_FILE,
    Secret,
    checked_text,
    given_secret,
    marks_in,
)
from undercount.errors import InputError
from undercount.estimation.result.figures import FitFigures
from undercount.estimation.result.run_figures import RunFigures
from undercount.estimation.table.reading import TableSource
from undercount.files.paths import read_local
from undercount.files.stored import ESTIMATE_FILE, TABLE_FILE, Stored
from undercount.schemas.manifest import Manifest
from undercount.schemas.step_summaries import StepQuality

_MANIFEST = "manifest.json"
S = TypeVar("S", bound=Stored)


class SourceRun:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def of(cls, table: TableSource | None) -> Self | None:
        """The run that `table` is the folder or the table of."""
        if not isinstance(table, str | os.PathLike):
            return None
        folder = Path(table).parent if Path(table).name == TABLE_FILE else Path(table)
        return cls(folder) if (folder / _MANIFEST).is_file() else None

    def secret(self, table: PerturbationTable) -> Secret | None:
        """A run that never had noise leaves the choice to the environment."""
        if not (self._folder / FOLDER).is_dir():
            return given_secret()
        settings = self._stored(_MANIFEST, Manifest).configuration.get("disclosure", {})
        marks = marks_in(self._read(MARK_FILE) if self._has(MARK_FILE) else b"")
        kept = None
        if self._has(SECRET_FILE):
            kept = checked_text(self._read(SECRET_FILE), str(self._folder / SECRET_FILE))
        return runs_secret(marks, table, settings.get("key_env"), kept, self._refusal)

    @property
    def seed(self) -> int:
        return self._stored(_MANIFEST, Manifest).seed

    @property
    def has_key_sums(self) -> bool:
        return self._has(SUMS_FILE)

    def key_sums(self, figures: FitFigures, secret: Secret) -> KeySums | None:
        """None unless they are of this secret, and by all the fit's covariates."""
        sums = KeySums.from_bytes(self._read(SUMS_FILE), secret)
        return sums if sums and set(figures.covariates) <= set(sums.covariates) else None

    def steps(self, figures: FitFigures) -> list[StepQuality]:
        """What the run's review found, if the fit is of all that run's registers."""
        if isinstance(figures, RunFigures) or not self._has(ESTIMATE_FILE):
            return []
        run = self._stored(ESTIMATE_FILE, RunFigures)
        return run.steps if run.lists == figures.lists else []

    def _has(self, name: str) -> bool:
        return (self._folder / name).is_file()

    def _read(self, name: str) -> bytes:
        return read_local(self._folder / name)

    def _stored(self, name: str, kind: type[S]) -> S:
        data = self._read(name)
        try:
            return kind.from_dict(json.loads(data))
        except ValueError:
            raise InputError(f"{self._folder / name} is damaged. Run again to mend it.") from None

    def _refusal(self, text: str) -> InputError:
        return InputError(f"The run in {self._folder} {text}.")
