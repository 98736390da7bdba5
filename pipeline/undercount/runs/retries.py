"""A run outlasts a store that is away for a while, by resuming as the same command would."""

import logging
import time

from undercount.engines.failures import SpoiledWriteError, may_come_of_an_outage, passing_cause
from undercount.runs.context import Run
from undercount.runs.folder.lease import LeaseLostError
from undercount.runs.folder.run_folder import MARKER
from undercount.storage.remote import RemoteStorage

logger = logging.getLogger(__name__)

# Together over a minute, even for a client of the store that never tries again itself.
PAUSE_SECONDS = (15, 60)


class Retries:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.begun: set[str] = set()
        """The tasks that this command has set out to build."""
        self._failures = 0
        self._task_began = time.monotonic()

    def begin(self, task: str) -> None:
        # A run that has got further meets a new outage with all its patience.
        if task not in self.begun:
            self._failures = 0
        self.begun.add(task)
        self._task_began = time.monotonic()

    def takes_up(self, error: Exception, doing: str) -> bool:
        """Whether to try again. A store that fails before any task is more likely to be named wrongly."""
        # A database's table is copied before any task.
        has_begun = bool(self.begun) or isinstance(error, SpoiledWriteError)
        if isinstance(error, LeaseLostError) or not has_begun or self._failures == len(PAUSE_SECONDS):
            return False
        if not (cause := passing_cause(error) or self._outage_behind(error)):
            return False
        logger.warning("While %s, %s. Trying again in %d s", doing, cause, PAUSE_SECONDS[self._failures])
        self._failures += 1
        return True

    def _outage_behind(self, error: Exception) -> str | None:
        """Sail does not always name the store when an outage fails a query."""
        folder = self._run.folder
        if not isinstance(folder.storage, RemoteStorage) or not may_come_of_an_outage(error):
            return None
        was_away = folder.storage.was_away(folder.path(MARKER), self._task_began)
        return "the object store failed" if was_away else None

    def wait(self) -> None:
        """Before each attempt. The first has nothing to wait for."""
        if not self._failures:
            return
        time.sleep(PAUSE_SECONDS[self._failures - 1])
        folder = self._run.folder
        folder.storage.delete(f"{folder.scratch}/task")
        # The failed job's tasks may still be writing to the old place.
        folder.scratch += "/again"
        # The failure may have come halfway through replacing an earlier task's output.
        self._run.receipts.clear()
