"""`undercount scenarios`: how the estimate moves if unlinked records are erroneous or missed links."""

import argparse

from undercount.cli.arguments import names
from undercount.cli.output import print_result

_OPTIONS = ("register", "incomplete", "grid", "model", "lists", "covariates")


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "scenarios",
        help="refit under assumed shares of erroneous captures and missed links",
        description="Treats shares of one register's unlinked records as erroneous captures or as missed "
        "links, and refits. The default grid is the baseline and eight scenarios of Bakker et al.",
    )
    parser.add_argument("source", metavar="RUN_OR_TABLE", help="a finished run's folder, or a capture table")
    parser.add_argument("--register", metavar="NAME", help="whose unlinked records (default: the last)")
    parser.add_argument(
        "--incomplete",
        metavar="SHARE_OR_FILE",
        help="their share with an incomplete key, or a file with the counts complete and incomplete "
        "(default: the run's own)",
    )
    parser.add_argument(
        "--scenario",
        action="append",
        dest="grid",
        metavar="E,M,E,M",
        help="shares erroneous and missed for incomplete keys, then for complete keys; repeat for more",
    )
    parser.add_argument(
        "--model", metavar="M", help="as for fit (default: the run's, or bic at the baseline)"
    )
    parser.add_argument("--lists", type=names, metavar="A,B", help="a table's lists (default: inferred)")
    parser.add_argument("--covariates", type=names, metavar="X,Y", help="to keep; '' pools the strata")
    parser.add_argument("--json", action="store_true", help="print the scenarios as JSON")
    parser.set_defaults(handler=handle)


def handle(arguments: argparse.Namespace) -> None:
    from undercount.classical import scenarios

    result = scenarios(arguments.source, **{name: getattr(arguments, name) for name in _OPTIONS})
    print_result(result, as_json=arguments.json)
