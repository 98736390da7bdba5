"""`undercount bayes`: joint Bayesian linkage and population size."""

import argparse
import logging

from undercount.cli.arguments import names
from undercount.cli.output import print_result

logger = logging.getLogger(__name__)

_OPTIONS = {
    "max_population": "where the prior of N ends (default: 50 times the records, at least 5000)",
    "chains": "independent chains (default: 4)",
    "iterations": "sweeps of each chain after its burn-in (default: 25000)",
    "burn_in": "sweeps to discard first (default: 5000)",
    "seed": "fixes every random choice (default: 0)",
}


def register(commands: argparse._SubParsersAction) -> None:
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
    for name, text in _OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=text)
    parser.add_argument("--out", metavar="DIR", help="write match probabilities, posteriors and plots here")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=handle)


def _key_and_number(text: str) -> tuple[str, float]:
    try:
        key, number = text.rsplit("=", 1)
        return key.strip(), float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form height=0.5") from None


def handle(arguments: argparse.Namespace) -> None:
    from undercount.classical.bayes import bayes

    result = bayes(
        arguments.a,
        arguments.b,
        keys=arguments.keys,
        id=arguments.id,
        error_sd=dict(arguments.error_sd or ()),
        **{name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None},
    )
    print_result(result, as_json=arguments.json)
    if arguments.out:
        result.save(arguments.out)
        logger.info("Match probabilities, posteriors and plots are in %s.", arguments.out)
