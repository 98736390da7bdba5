"""The commands that work on registers: `demo`, `init`, `check`, `run` and each of its stages."""

import argparse
import logging
import shlex
import sys

from undercount.cli.common import EXIT_CODES, add_override_arguments, add_run_arguments, print_run

logger = logging.getLogger(__name__)
_COMMANDS = {
    "run": "run every stage that is not up to date",
    "prepare": "stage 1: read, check and standardise the registers",
    "link": "stage 2: link each register to those before it",
    "review": "stage 3: draw the review's sample, and any audit's, and write their tasks",
    "weight": "stage 4: turn the review's answers into weights",
    "tabulate": "stage 5: sum the weights into table.csv",
    "estimate": "stage 6: fit the model and write estimate.json",
    "report": "stage 7: write report.html",
}
_EPILOG = (
    "Without answers, a run writes review/review.html and waits. Run it again with "
    f"--set review.answers=FILE, and with an audit --set audit.answers=FILE. {EXIT_CODES}"
)


def add_demo(commands: argparse._SubParsersAction) -> None:
    description = "generate three registers of a known population, and run them"
    parser = commands.add_parser("demo", help=description, description=description.capitalize() + ".")
    parser.add_argument("--out", metavar="DIR", default="undercount-demo", help="default: %(default)s")
    parser.add_argument("--people", metavar="N", type=int, help="the true population (default: 30,000)")
    add_override_arguments(parser)
    parser.set_defaults(handler=_demo)


def _demo(arguments: argparse.Namespace) -> int:
    from undercount.simulation.demo import DEMO_PEOPLE, demo

    people = DEMO_PEOPLE if arguments.people is None else arguments.people
    result = demo(arguments.out, people=people, overrides=arguments.set)
    print(f"{'True size':<15}{people:,}")
    return print_run(result)


def add_init(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "init",
        help="write a starting configuration from the files' columns",
        description="Guesses ids, fields and blocking rules from the registers' first rows. Needs no Spark.",
    )
    parser.add_argument("files", metavar="FILE", nargs="+", help="the registers, in linkage order")
    parser.add_argument("--out", metavar="FILE", help="a new file to write (default: standard output)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="how to read a file, like 'registers.0.layout={id: 1-6, name: 7-30}'",
    )
    parser.add_argument(
        "--answers",
        type=int,
        metavar="N",
        help="how many answers the staff can give in all; they are shared between the review and the audit",
    )
    parser.set_defaults(handler=_init)


def _init(arguments: argparse.Namespace) -> None:
    from undercount.autoconfig import init

    text = init(arguments.files, out=arguments.out, overrides=arguments.set, answers=arguments.answers)
    if arguments.out is None:
        print(text, end="")
    else:
        quoted = shlex.quote(arguments.out)
        logger.info("Wrote %s. Read it through, then run: undercount check %s", arguments.out, quoted)


def add_check(commands: argparse._SubParsersAction) -> None:
    description = "check the configuration, the columns and the cost of blocking; links nothing"
    parser = commands.add_parser("check", help=description, description=description.capitalize() + ".")
    add_run_arguments(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="keep the prepared registers in this run folder; needed on a cluster"
    )
    parser.set_defaults(handler=_check)


def _check(arguments: argparse.Namespace) -> None:
    from undercount.runs.checking import check

    print(check(arguments.config, arguments.out, overrides=arguments.set).summary())


def add_page_texts(commands: argparse._SubParsersAction) -> None:
    description = "print the texts of the review's and the audit's pages, to translate them"
    parser = commands.add_parser("page-texts", help=description, description=description.capitalize() + ".")
    parser.set_defaults(handler=_page_texts)


def _page_texts(_: argparse.Namespace) -> None:
    from undercount.clerical.page_content.texts import page_texts

    # As bytes, since a console's code page may lack some of the signs.
    sys.stdout.buffer.write(page_texts().encode())


def add_run(commands: argparse._SubParsersAction) -> None:
    for name, description in _COMMANDS.items():
        parser = commands.add_parser(
            name, help=description, description=description.capitalize() + ".", epilog=_EPILOG
        )
        add_run_arguments(parser)
        parser.add_argument(
            "--out", metavar="DIR", help="the run folder or its URI (default: undercount-CONFIG)"
        )
        if name in ("run", "prepare"):
            parser.add_argument(
                "--refresh",
                action="store_true",
                help="with keep_snapshot, take up newer data; answers about unchanged records still count",
            )
        if name == "run":
            parser.add_argument(
                "--figure-only",
                action="store_true",
                help="stop at estimate.json and leave linked/ out, so that new answers need no Spark",
            )
        if name == "review":
            parser.add_argument(
                "--target-se",
                metavar="SE",
                help="say how many reviews give this standard error, as 0.2%% or in people",
            )
            parser.add_argument(
                "--survey-size", type=int, metavar="N", help="with --target-se: a survey's size"
            )
            parser.add_argument(
                "--known-se",
                default="0.3%",
                metavar="SE",
                help="with --target-se: the standard error of an outside total",
            )
        stage = None if name == "run" else name
        parser.set_defaults(handler=_run, stage=stage, target_se=None, refresh=False, figure_only=False)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.target_se:
        from undercount.runs.planning import plan_review

        plan = plan_review(
            arguments.config,
            arguments.target_se,
            arguments.out,
            overrides=arguments.set,
            survey_size=arguments.survey_size,
            known_se=arguments.known_se,
        )
        print(plan.summary())
        return 0
    from undercount.runs.runner import run

    options = {"overrides": arguments.set, "stage": arguments.stage, "refresh": arguments.refresh}
    return print_run(run(arguments.config, arguments.out, **options, figure_only=arguments.figure_only))
