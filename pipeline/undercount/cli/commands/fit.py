"""`undercount fit`: an estimate from a capture table, without Spark."""

import argparse
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from undercount.cli.common import add_table_arguments, names, options, print_result
from undercount.errors import InputError
from undercount.fit_options import MIN_CELL, ROUNDING, FitOptions, Noise


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pauses garbage collection, which during imports and at exit takes a fifth of a fit's time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


_DISCLOSURE = ("min_cell", "rounding", "max_noise", "variance", "threshold", "ptable")
_ANNEX = ("sex", "age", "region", "boundaries", "code_property")


def add_fit(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "fit",
        help="estimate from a capture table (no Spark, no Java)",
        description="Fits a log-linear model to a capture table. A run's table brings the run's own settings "
        "and review error with it.",
    )
    parser.add_argument(
        "table", metavar="TABLE", help="a 0/1 column for each list, any covariates, and count"
    )
    add_table_arguments(parser)
    parser.add_argument("--count", metavar="COLUMN", help="default: count, or else one person for each row")
    parser.add_argument("--details", action="store_true", help="also print coefficients and residuals")
    parser.add_argument(
        "--margin",
        dest="margins",
        type=names,
        action="append",
        metavar="X,Y",
        help="also total by these covariates together; repeatable",
    )
    model = parser.add_argument_group("model and interval")
    model.add_argument(
        "--covers",
        action="append",
        metavar="LIST=CONDITION",
        help="the part of the population that a list can hold, as in 'pension=age >= 65'; repeatable",
    )
    for option in fields(FitOptions):
        for flag in getattr(option.type, "__metadata__", ()):
            name = f"--{option.name.replace('_', '-')}"
            if flag.metavar:
                model.add_argument(name, type=flag.read, metavar=flag.metavar, help=flag.help)
            else:
                model.add_argument(name, action=argparse.BooleanOptionalAction, help=flag.help)
    report = parser.add_argument_group("report")
    report.add_argument("--report", metavar="FILE", help="write a page (.html) or a table (.csv) to publish")
    for name, kind, default, meaning in (
        ("--min-cell", int, MIN_CELL, "withhold smaller counts from it"),
        ("--rounding", int, ROUNDING, "round its counts to multiples"),
        ("--max-noise", int, Noise.max_noise, "the most noise in a count; 0 for none"),
        ("--variance", float, Noise.variance, "the variance of the noise"),
        ("--threshold", int, Noise.threshold, "no count from 1 to this comes out of the noise"),
    ):
        report.add_argument(
            name, type=kind, default=default, metavar="N", help=f"{meaning} (default: {default})"
        )
    report.add_argument("--ptable", metavar="FILE", help="the office's own perturbation table")
    for role in ("sex", "age", "region"):
        report.add_argument(f"--{role}", metavar="X", help=f"the covariate that its annex takes for {role}")
    report.add_argument("--boundaries", metavar="FILE", help="a GeoJSON of the regions, for its maps")
    report.add_argument("--code-property", metavar="NAME", help="the property there that holds their codes")
    parser.set_defaults(handler=handle)


def _covers(given: list[str]) -> dict[str, str]:
    covers: dict[str, str] = {}
    for text in given:
        name, _, condition = (part.strip() for part in text.partition("="))
        if not condition or not name or name[-1] in "<>!":
            raise InputError(f"--covers takes LIST=CONDITION, as in 'pension=age >= 65', not {text!r}.")
        if name in covers:
            raise InputError(f"--covers names the list {name} twice. Join its conditions with AND or OR.")
        covers[name] = condition
    return covers


def handle(arguments: argparse.Namespace) -> None:
    with _no_garbage_collection():
        from undercount.estimation import fit

    given = options(arguments, "covers", "json", "details", "report", *_DISCLOSURE, *_ANNEX)
    if arguments.report is None and (unused := [name for name in _ANNEX if getattr(arguments, name)]):
        raise InputError(f"--{unused[0].replace('_', '-')} is for the report, so give --report too.")
    estimate = fit(covers=arguments.covers and _covers(arguments.covers), **given)
    if arguments.report is not None:
        from undercount.report import write_report

        settings = {name: getattr(arguments, name) for name in (*_DISCLOSURE, *_ANNEX)}
        write_report(estimate, arguments.report, table=arguments.table, **settings)
    if arguments.details and not arguments.json:
        print(estimate.summary(details=True))
    else:
        print_result(estimate, as_json=arguments.json)
