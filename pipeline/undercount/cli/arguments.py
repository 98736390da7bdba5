"""The arguments that several commands take."""

import argparse
import csv


def names(text: str) -> list[str]:
    """Read as a line of CSV, so that a name with a comma can stand in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]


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
        "--log-format", choices=["text", "json"], default="text", help="of the lines on standard error"
    )
