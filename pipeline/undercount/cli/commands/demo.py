"""`undercount demo`."""

import argparse

from undercount.cli.arguments import add_override_arguments
from undercount.cli.output import print_run


def register(commands: argparse._SubParsersAction) -> None:
    description = "generate three registers of a known population, and run them"
    parser = commands.add_parser("demo", help=description, description=description.capitalize() + ".")
    parser.add_argument("--out", metavar="DIR", default="undercount-demo", help="default: %(default)s")
    parser.add_argument("--people", metavar="N", type=int, help="the true population (default: 30,000)")
    add_override_arguments(parser)
    parser.set_defaults(handler=handle)


def handle(arguments: argparse.Namespace) -> int:
    from undercount.simulation.demo import DEMO_PEOPLE, demo

    people = DEMO_PEOPLE if arguments.people is None else arguments.people
    result = demo(arguments.out, people=people, overrides=arguments.set)
    print(f"{'True size':<15}{people:,}")
    return print_run(result)
