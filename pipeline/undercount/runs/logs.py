"""The run's log file."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from undercount.engines.permissions import FILE_MODE

_NOISY = ("splink", "py4j", "sqlglot")


@contextlib.contextmanager
def logging_to(file: Path) -> Iterator[None]:
    """Our lines go to the file as well; other libraries' lines go only there."""
    file.touch(FILE_MODE)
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
