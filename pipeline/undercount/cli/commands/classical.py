"""The commands of the earlier published estimators: `correct`, `scenarios` and `bayes`."""

import argparse
import logging

from undercount.cli.common import add_table_arguments, names, options, print_result

_REMATCH = {
    "reviewed": "records sampled",
    "false_negatives": "of them, not linked but with a true match",
    "false_positives": "of them, linked but with no true match",
    "linked": "of them, linked (df-plus only)",
}
logger = logging.getLogger(__name__)

_BAYES_OPTIONS = {
    "max_population": "where the prior of N ends (default: 50 times the records, at least 5000)",
    "chains": "independent chains (default: 4)",
    "iterations": "sweeps of each chain after its burn-in (default: 25000)",
    "burn_in": "sweeps to discard first (default: 5000)",
    "seed": "fixes every random choice (default: 0)",
}


def add_correct(commands: argparse._SubParsersAction) -> None:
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
    add_table_arguments(parser)
    parser.add_argument("--by-stratum", metavar="FILE", help="rates or rematch counts for each stratum")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="fixes the bootstrap (default: 0)")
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
    parser.set_defaults(handler=_correct)


def _correct(arguments: argparse.Namespace) -> None:
    from undercount.classical import correct

    rematch = {name: getattr(arguments, name) for name in _REMATCH}
    result = correct(rematch=rematch, **options(arguments, "json", *_REMATCH))
    print_result(result, as_json=arguments.json)


def add_scenarios(commands: argparse._SubParsersAction) -> None:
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
    add_table_arguments(parser)
    parser.set_defaults(handler=_scenarios)


def _scenarios(arguments: argparse.Namespace) -> None:
    from undercount.classical import scenarios

    print_result(scenarios(**options(arguments, "json")), as_json=arguments.json)


def add_bayes(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "bayes",
        help="link two small files on measurements and estimate the population, in one Bayesian model",
        description="Liseo and Tancredi's model for two files of at most 1,000 records with continuous keys.",
    )
    parser.add_argument("a", metavar="A", help="the first file")
    parser.add_argument("b", metavar="B", help="the second file")
    parser.add_argument(
        "--keys", type=names, metavar="X,Y", help="columns to compare (default: the shared measurements)"
    )
    parser.add_argument(
        "--id", metavar="COLUMN", help="names the records in pairs.csv (default: row numbers)"
    )
    parser.add_argument(
        "--error-sd",
        action="append",
        type=_key_and_number,
        metavar="KEY=SD",
        help="a key's measurement error, where roughly known; repeat for each key",
    )
    for name, text in _BAYES_OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=text)
    parser.add_argument("--out", metavar="DIR", help="write match probabilities, posteriors and plots here")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=_bayes)


def _key_and_number(text: str) -> tuple[str, float]:
    try:
        key, number = text.rsplit("=", 1)
        return key.strip(), float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form height=0.5") from None


def _bayes(arguments: argparse.Namespace) -> None:
    from undercount.classical.bayes import bayes

    given = {name: value for name, value in options(arguments, "json", "out").items() if value is not None}
    given["error_sd"] = dict(arguments.error_sd or ())
    result = bayes(**given)
    print_result(result, as_json=arguments.json)
    if arguments.out:
        result.save(arguments.out)
        logger.info("Match probabilities, posteriors and plots are in %s.", arguments.out)
