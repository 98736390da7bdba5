"""`undercount diff`: the change from one run to another, without Spark."""

import argparse

from undercount.cli.common import add_access_settings, print_result


def add_diff(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "diff",
        help="give the change from one run to another, with its error (no Spark, no Java)",
        description="Gives the change in the total and in each margin, and where it comes from. Its error "
        "allows for what the two runs share. The folders are only read.",
    )
    parser.add_argument("old", metavar="OLD", help="the earlier run's folder or its URI")
    parser.add_argument("new", metavar="NEW", help="the later run's")
    add_access_settings(parser)
    parser.add_argument("--json", action="store_true", help="print every figure as JSON")
    parser.set_defaults(handler=_diff)


def _diff(arguments: argparse.Namespace) -> None:
    from undercount.runs.years.diff import diff

    print_result(diff(arguments.old, arguments.new, overrides=arguments.set), as_json=arguments.json)
