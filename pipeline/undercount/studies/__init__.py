"""Simulation studies: the papers' own, and those that test this package's claims."""

from undercount.studies.result import StudyResult
from undercount.studies.runner import study

__all__ = ["StudyResult", "study"]
