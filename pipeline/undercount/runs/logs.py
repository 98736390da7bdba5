"""The run's log file, and progress lines while Spark is busy."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from undercount.engines.engine import Engine

logger = logging.getLogger(__name__)

_NOISY = ("splink", "py4j", "sqlglot")
_PROGRESS_SECONDS = 20


@contextlib.contextmanager
def logging_to(file: Path) -> Iterator[None]:
    """Our lines go to the file as well; other libraries' lines go only there."""
    handler = logging.FileHandler(file, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    # A full disk is reported once, by the task that it stops.
    handler.handleError = lambda record: None  # type: ignore[method-assign]
    noisy = [logging.getLogger(name) for name in _NOISY]
    before = [(each.handlers, each.propagate) for each in noisy]
    for each in noisy:
        each.handlers, each.propagate = [handler], False
    logging.getLogger("undercount").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("undercount").removeHandler(handler)
        for each, (handlers, propagate) in zip(noisy, before, strict=True):
            each.handlers, each.propagate = handlers, propagate
        with contextlib.suppress(OSError):
            handler.close()


@contextlib.contextmanager
def progress(engine: Engine) -> Iterator[None]:
    stop, start = threading.Event(), time.monotonic()

    def report() -> None:
        while not stop.wait(_PROGRESS_SECONDS):
            with contextlib.suppress(Exception):
                logger.info("  %.0f s%s", time.monotonic() - start, _spark_tasks(engine))

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        stop.set()
        reporter.join()


def _spark_tasks(engine: Engine) -> str:
    if not engine.started:
        return ""
    done, total = engine.backend.tasks_done()
    return f", Spark has done {done:,} of its present {total:,} tasks" if total else ""
