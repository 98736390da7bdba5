"""Opens a run folder for work, and tidies up after it."""

import codecs
import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from undercount.config import Config
from undercount.config.loading import ConfigSource
from undercount.engines.engine import Engine
from undercount.engines.failures import explained
from undercount.errors import InputError
from undercount.estimation import check_model
from undercount.estimation.table.known_figures import check_known
from undercount.files.paths import is_remote, local_path
from undercount.runs.context import Run
from undercount.runs.folder.access import close_folder, warn_if_open
from undercount.runs.folder.lease import LeaseLostError
from undercount.runs.folder.lock import locked
from undercount.runs.folder.run_folder import RunFolder
from undercount.runs.folder.stored_run import is_same_folder
from undercount.runs.manifest import now
from undercount.runs.stages import all_tasks
from undercount.runs.stages.estimate import WITHHELD
from undercount.storage.log_file import log_stream
from undercount.storage.permissions import FOLDER_MODE, make_folders

_NOISY = ("splink", "py4j", "sqlglot")
if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@contextlib.contextmanager
def logging_to(file: Path) -> Iterator[None]:
    """Our lines go to the file as well; other libraries' lines go only there."""
    with log_stream(file) as stream:
        lines = codecs.getwriter("utf-8")(stream)
        with _handling(logging.StreamHandler(lines)):
            yield


@contextlib.contextmanager
def _handling(handler: logging.Handler) -> Iterator[None]:
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    # Below that, py4j logs all that passes to Java and back: rows, and the store's keys.
    handler.setLevel(logging.INFO)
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


def default_folder(config: ConfigSource) -> str:
    return f"undercount-{Path(config).stem if isinstance(config, str | os.PathLike) else 'run'}"


@contextlib.contextmanager
def open_run(
    config: Config,
    out: str | os.PathLike[str],
    spark: "SparkSession | None",
    frames: Mapping[str, Any] | None,
) -> Iterator[Run]:
    """Locks the run folder, and afterwards clears its scratch files and stops any Spark of our own."""
    check_model(
        config.model,
        config.names,
        config.covariate_names,
        **config.estimation.model_dump(),
        **config.table_options,
    )
    root = os.fspath(out)
    root = root.rstrip("/") if is_remote(root) else local_path(root)
    if config.follows and is_same_folder(config.follows, root):
        raise InputError(f"follows: {root} is this run's own folder. Give each run an --out of its own")
    engine = Engine(config, spark)
    try:
        with contextlib.ExitStack() as stack:
            if is_remote(root):
                engine.log = Path(stack.enter_context(tempfile.TemporaryDirectory()), "run.log")
                stack.callback(engine.close)
            else:
                # Any parents that are missing are the user's, and get the usual mode.
                os.makedirs(root, FOLDER_MODE, exist_ok=True)
            folder = RunFolder(root, engine.storage(root))
            opened = Run(config, engine, folder, frames or {})
            outputs = [WITHHELD, *(output for task in all_tasks(opened) for output in task.outputs)]
            folder.claim(outputs)
            stack.enter_context(locked(folder))
            folder.clear_scratch()
            close_folder(folder, engine, outputs)
            # Again at the end, for what an engine wrote outside the tasks, or to a remote file system.
            stack.callback(close_folder, folder, engine, outputs)
            stack.callback(folder.clear_scratch)
            engine.scratch = folder.scratch
            if engine.log:
                stack.callback(_upload_log, folder, engine.log)
            else:
                # Before an engine can make it, with a umask of its own.
                make_folders(folder.scratch)
                engine.log = Path(root, "logs/run.log")
                engine.log.parent.mkdir(FOLDER_MODE, exist_ok=True)
                stack.callback(engine.close)
            stack.enter_context(logging_to(engine.log))
            warn_if_open(folder)
            # Now, and not after hours of linking.
            check_known(opened.known, config.covariate_names)
            yield opened
    except Exception as error:
        if (clear := explained(error, "opening or closing the run", root)) is error:
            raise
        raise clear from None


def _upload_log(folder: RunFolder, log: Path) -> None:
    with contextlib.suppress(OSError, LeaseLostError):
        folder.storage.write(folder.path(f"logs/run-{now().replace(':', '')}.log"), log.read_bytes())
