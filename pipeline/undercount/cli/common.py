"""What several commands share: arguments, and printing a result."""

import argparse
import csv
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from undercount.runs.result import RunResult

AWAITING_REVIEW = 3
EXIT_CODES = "Exit codes: 0 done, 2 bad input or no estimate, 3 waiting for answers, 1 other."


def names(text: str) -> list[str]:
    """Read as a line of CSV, so that a name with a comma can stand in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]


def options(arguments: argparse.Namespace, *others: str) -> Mapping[str, Any]:
    """The parsed arguments as keywords of the command's function, less the `others` that it does not take."""
    return {
        name: value for name, value in vars(arguments).items() if name not in ("handler", "version", *others)
    }


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lists", type=names, metavar="A,B", help="in linkage order (default: inferred)")
    parser.add_argument("--covariates", type=names, metavar="X,Y", help="default: inferred; '' for none")
    parser.add_argument("--json", action="store_true", help="print every figure as JSON")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the YAML configuration")
    add_override_arguments(parser)


def add_override_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY.PATH=VALUE",
        help="override a setting; the value is YAML",
    )
    parser.add_argument(
        "--log-format",
        choices=["text", "json"],
        default="text",
        help="the format of messages on standard error",
    )


class Result(Protocol):
    def summary(self) -> str: ...

    def to_dict(self) -> Mapping[str, object]: ...


def add_access_settings(parser: argparse.ArgumentParser) -> None:
    """For a command that reads a run folder and has no configuration."""
    text = "a `spark` setting that reaches a remote store, or the `engine`"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def print_result(result: Result, *, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result.summary())


def print_run(result: "RunResult") -> int:
    """Prints the summary and returns the exit code."""
    print(result.summary())
    return AWAITING_REVIEW if result.status == "awaiting-review" else 0
