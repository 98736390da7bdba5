"""`undercount correct`: a population size from a capture table and known linkage errors."""

import argparse

from undercount.cli.arguments import names
from undercount.cli.output import print_result

_REMATCH = {
    "reviewed": "records sampled",
    "false_negatives": "of them, not linked but with a true match",
    "false_positives": "of them, linked but with no true match",
    "linked": "of them, linked (df-plus only)",
}
_OPTIONS = (
    "method",
    "recall",
    "false_link",
    "by_stratum",
    "model",
    "lists",
    "covariates",
    "sensitivity",
    "target_se",
    "seed",
)


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "correct",
        help="correct a capture table from known error rates",
        description="Estimates a population's size from a capture table and its linkage errors.",
    )
    parser.add_argument(
        "table", metavar="TABLE", help="as for fit, lists in linkage order; or a run's folder"
    )
    parser.add_argument(
        "--method",
        required=True,
        metavar="NAME",
        help="for two lists: petersen, chapman, ding-fienberg, di-consiglio-tuoto, de-wolf, df-plus, "
        "racinskij; for any number: transition, fienberg-ding",
    )
    parser.add_argument(
        "--model", metavar="M", help="as for fit (default: bic; two-list methods: by stratum)"
    )
    parser.add_argument("--lists", type=names, metavar="A,B", help="in linkage order (default: inferred)")
    parser.add_argument("--covariates", type=names, metavar="X,Y", help="default: inferred; '' for none")
    parser.add_argument("--by-stratum", metavar="FILE", help="rates or rematch counts for each stratum")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="fixes the bootstrap (default: 0)")
    parser.add_argument("--json", action="store_true", help="print the result in the form of estimate.json")
    rates = parser.add_argument_group(
        "error rates", "One for all steps or one for each: 0.95, with its error 0.95+-0.01, or as 950/1000."
    )
    rates.add_argument("--recall", metavar="A[,A...]", help="share of true matches that were linked")
    rates.add_argument(
        "--false-link",
        metavar="B[,B...]",
        help="share of records without a true match that were linked (default: 0; de-wolf: one per list)",
    )
    rates.add_argument(
        "--sensitivity",
        nargs="?",
        const=True,
        default=False,
        metavar="M,M...",
        help="also estimate at these multiples of the two error rates (default: 0,0.5,1,1.5,2)",
    )
    rematch = parser.add_argument_group("rematch", "A simple random sample of the first list's records.")
    for name, meaning in _REMATCH.items():
        rematch.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=meaning)
    rematch.add_argument(
        "--target-se", type=float, metavar="SE", help="also give the review size for this standard error"
    )
    parser.set_defaults(handler=handle)


def handle(arguments: argparse.Namespace) -> None:
    from undercount.classical import correct

    given = vars(arguments)
    rematch = {name: given[name] for name in _REMATCH}
    result = correct(arguments.table, rematch=rematch, **{name: given[name] for name in _OPTIONS})
    print_result(result, as_json=arguments.json)
