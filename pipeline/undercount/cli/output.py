"""How commands print their results."""

import json
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from undercount.runs.result import RunResult

AWAITING_REVIEW = 3
EXIT_CODES = "Exit codes: 0 done, 2 bad input or no estimate, 3 waiting for answers, 1 other."


class Result(Protocol):
    def summary(self) -> str: ...

    def to_dict(self) -> dict[str, Any]: ...


def print_result(result: Result, *, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result.summary())


def print_run(result: "RunResult") -> int:
    """Gives the exit code."""
    print(result.summary())
    return AWAITING_REVIEW if result.status == "awaiting-review" else 0
