"""A task is the smallest piece of a run that can be reused: it declares what it depends on and writes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from undercount.runs.folder.receipts import Summary

STAGES = ("prepare", "link", "review", "weight", "tabulate", "estimate", "report")


@dataclass(frozen=True)
class Task:
    stage: str
    name: str
    """Names the task's receipt, so it holds no text of the user's."""
    title: str
    inputs: Callable[[], Any]
    """All that the outputs depend on: settings, and fingerprints of files and of earlier tasks.

    A named tuple where the build uses them. Give a new field a default, at which it changes no fingerprint.
    """
    outputs: tuple[str, ...]
    """Paths below the run folder."""
    build: Callable[[Any, str], Summary]
    """Given the inputs and a scratch folder, writes the outputs there. Returns no personal value."""
    summary: type[Summary] = Summary
    needed: Callable[[], bool] = lambda: True
    """Asked once the earlier tasks are done."""
    rewrites: tuple[str, ...] = ()
    """Outputs that it replaces, though they still belong to an earlier task."""
    aside: bool = False
    """The estimate does not depend on it, so it can be skipped and built later."""
    in_whole_run: bool = False
    """Needs Spark in a stage that promises to start none, so only `run` builds it."""
    overlooked: Callable[[], dict[str, object]] = dict
    """Settings that it depends on, but that fingerprints of formats 1 and 2 lack. Empty ones do not count."""
