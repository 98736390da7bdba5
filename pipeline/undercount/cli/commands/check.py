"""`undercount check`."""

import argparse

from undercount.cli.arguments import add_run_arguments


def register(commands: argparse._SubParsersAction) -> None:
    description = "check the configuration, the columns and the cost of blocking; links nothing"
    parser = commands.add_parser("check", help=description, description=description.capitalize() + ".")
    add_run_arguments(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="keep the prepared registers in this run folder; needed on a cluster"
    )
    parser.set_defaults(handler=handle)


def handle(arguments: argparse.Namespace) -> None:
    from undercount.runs.checking import check

    print(check(arguments.config, arguments.out, overrides=arguments.set).summary())
