"""Simulation studies: the papers' own, and those that test this package's claims."""

from undercount.simulation.studies.result import StudyResult
from undercount.simulation.studies.runner import study

__all__ = ["StudyResult", "study"]
