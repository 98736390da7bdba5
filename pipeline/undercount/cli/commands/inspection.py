"""The commands that look into a run folder and leave it as it is: `verify` and `explain`."""

import argparse
import logging

from undercount.cli.common import add_access_settings, print_result
from undercount.errors import InputError

logger = logging.getLogger(__name__)


def _add(commands: argparse._SubParsersAction, name: str, description: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=description, description=description.capitalize() + ".")
    parser.add_argument("run", metavar="RUN", help="the run folder or its URI; it is only read")
    add_access_settings(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    return parser


def add_verify(commands: argparse._SubParsersAction) -> None:
    parser = _add(commands, "verify", "check that a run folder is as the run left it, and refit its figure")
    parser.epilog = "Exit codes: 0 as the run left it, 2 not so, 1 other."
    parser.add_argument("--digest", help="one that `verify` printed earlier, and that was kept elsewhere")
    parser.set_defaults(handler=_verify)


def _verify(arguments: argparse.Namespace) -> int:
    from undercount.runs.inspection.verifying import verify

    result = verify(arguments.run, digest=arguments.digest, overrides=arguments.set)
    print_result(result, as_json=arguments.json)
    return 0 if result.ok else InputError.exit_code


def add_explain(commands: argparse._SubParsersAction) -> None:
    parser = _add(commands, "explain", "show why a record was linked as it was; the output is personal data")
    parser.add_argument("--record", required=True, metavar="REGISTER:ID", help="the record to explain")
    parser.add_argument("--against", metavar="REGISTER:ID", help="also show its pair with this record")
    parser.add_argument("--rivals", type=int, default=3, metavar="N", help="rivals to show (default: 3)")
    parser.add_argument("--html", metavar="FILE", help="write a page with waterfalls, in place of the text")
    parser.set_defaults(handler=_explain)


def _explain(arguments: argparse.Namespace) -> None:
    from undercount.runs.inspection.explaining import explain

    options = {name: getattr(arguments, name) for name in ("against", "rivals", "html")}
    result = explain(arguments.run, arguments.record, overrides=arguments.set, **options)
    if arguments.html:
        logger.info("Wrote the page. It is personal data.")
    if arguments.json or not arguments.html:
        print_result(result, as_json=arguments.json)
