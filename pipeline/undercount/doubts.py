"""Warnings that can mean a wrong figure."""

from typing import Literal, Self

Unfinished = Literal["review", "audit", "second-look", "simulated"]
"""Steps that have not been carried out. An office cannot accept these as assumptions."""
Assumed = Literal[
    "uncorrected",
    "overcoverage",
    "derived-register",
    "input",
    "levels",
    "scope",
    "night",
    "duplicates",
    "identifier",
    "reviewers",
    "unresolved",
    "survey",
    "model",
    "lower-bound",
    "unknown-covariate",
    "dependence",
    "known",
]
Code = Unfinished | Assumed

LEAST_NAMED = 10
"""No message names a level or a stratum that fewer people have."""


class Doubt(str):
    """A warning that the figure may be wrong, which blocks publication. Other warnings are plain strings.

    `people` is how far the cause could move the figure. If it is too little to matter beside the standard
    error, the doubt stays a warning. None is for a cause of unknown size, which always blocks.
    """

    code: Code
    people: float | None

    def __new__(cls, code: Code, message: str, people: float | None = None) -> Self:
        doubt = super().__new__(cls, message)
        doubt.code, doubt.people = code, None if people is None else abs(float(people))
        return doubt

    def __getnewargs__(self) -> tuple[Code, str, float | None]:  # type: ignore[override]
        return self.code, str(self), self.people
