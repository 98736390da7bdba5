"""Writes a guessed configuration as YAML, with comments on what to check."""

import json
import re
import textwrap
from collections.abc import Iterable

from undercount.guess.blocking import Rule
from undercount.guess.columns import Column
from undercount.guess.fields import Variable, choose_id
from undercount.guess.heads import Head

_PLAIN = re.compile(r"(?!(?i:null|true|false|yes|no|on|off)$)([^\W\d]|/|\.\./)[\w./-]*")
_REPEATED_SHARE = 0.02


def configuration(
    names: list[str], paths: list[str], heads: list[Head], variables: list[Variable], rules: list[Rule]
) -> str:
    ids = [choose_id(position, variables) for position in range(len(heads))]
    # Known kinds of number, such as ssn, come first: they are what an office would link on.
    variables = sorted(variables, key=lambda variable: variable.shared_id and not variable.role)
    shared_ids = [variable for variable in variables if variable.shared_id]
    lines = [
        *_comment("Guessed by `undercount init` from each file's first rows."),
        *_comment("Read it through, then run `undercount check` on it."),
        "",
        *_comment("In linkage order: put the most complete and accurate register first."),
        "registers:",
    ]
    for position, head in enumerate(heads):
        size = f"{head.size:,}" if head.size == len(head.rows) else f"about {_rounded(head.size)}"
        no_id = "null  # No column tells the rows apart, so their content does."
        lines += [
            f"  - name: {_scalar(names[position])}  # {size} rows",
            f"    path: {_scalar(paths[position])}",
            f"    id: {_scalar(own_id) if (own_id := ids[position]) else no_id}",
            *_register_settings(position, variables),
        ]
    lines += [
        "",
        *_fields(variables, ids),
        "",
        "linkage:",
        *_comment("Pairs are compared when they agree on every field of at least one rule.", 2),
        "  blocking:",
        *(f"    - {_list(rule.fields)}  # {_pairs(rule)}" for rule in rules),
        "  threshold: 0.5",
    ]
    if shared_ids:
        lines += [
            *_comment(
                "If a shared id is reliable, link on it first and on the fields where it is missing:", 2
            ),
            f"  # trusted: {_list([shared_ids[0].name])}",
        ]
    lines += [
        "",
        *_covariates(variables),
        "",
        *_review(shared_ids),
        "",
        *_audit(),
        "",
        "model: bic",
        "seed: 1",
    ]
    return "\n".join(lines) + "\n"


def _register_settings(position: int, variables: list[Variable]) -> list[str]:
    own = [(variable, variable.columns[position]) for variable in variables if position in variable.columns]
    renamed = [(v, f"{_scalar(v.name)}: {_scalar(c.name)}") for v, c in own if _is_renamed(v, c)]
    lines = []
    if mapped := [f"      {entry}" for variable, entry in renamed if variable.kind]:
        lines += ["    columns:  # Matched by their meaning or their values: check them.", *mapped]
    for variable, entry in renamed:
        if variable.shared_id:
            lines += _comment(f"To use the shared id, add to `columns` here: {entry}", 4)
    for variable, column in own:
        if recode := variable.recodes.get(position):
            levels = ", ".join(f"{level}: {_list(spellings)}" for level, spellings in recode.items())
            lines.append(f"    recode: {{{_scalar(variable.name)}: {{{levels}}}}}  # A guess: check it.")
        if variable.kind == "date" and _day_or_month_first(column):
            lines += _comment(f"{column.name} could have the day or the month first. Say dmy or mdy:", 4)
            lines.append("    # date_order: dmy")
    for variable, column in own:
        repeated = 1 - len(column.counts) / len(column.filled) if len(column.filled) else 0
        if (variable.shared_id or column.role == "person id") and repeated > _REPEATED_SHARE:
            lines += _comment(
                f"{repeated:.0%} of the rows repeat an earlier row's {column.name}. A register needs one row "
                "per person: use this line, or `deduplicate: probabilistic`.",
                4,
            )
            lines.append(f"    # deduplicate: {{by: {_scalar(column.name)}}}")
            break
    return lines


def _fields(variables: list[Variable], ids: list[str | None]) -> list[str]:
    lines = [*_comment("What is compared, as a name, text, code, category, date or number."), "fields:"]
    lines += [f"  {_scalar(variable.name)}: {variable.kind}" for variable in variables if variable.kind]
    left_out: dict[str, list[str]] = {}
    for variable in variables:
        is_own_id = all(ids[register] == column.name for register, column in variable.columns.items())
        if not variable.kind and not (is_own_id and variable.reason == "identifies rows"):
            left_out.setdefault(variable.reason, []).append(variable.name)
    for reason, names in left_out.items():
        lines += _comment(f"Not compared ({reason}): {', '.join(names)}", 2)
    return lines


def _covariates(variables: list[Variable]) -> list[str]:
    sexes = [variable for variable in variables if variable.role == "sex" and variable.kind][:1]
    lines = _comment("Columns with few levels that affect who gets registered, such as sex or age band.")
    if sexes and sexes[0].levels > 2:
        lines += _comment(f"List any level of {sexes[0].name} that means unknown under its `missing_values`.")
    return [*lines, f"covariates: {_list(variable.name for variable in sexes)}"]


def _audit() -> list[str]:
    advice = "People who have died or left count as residents, unless the office checks a sample of them:"
    return [*_comment(advice), "# audit: {size: 2000, answers: audit-answers/*.csv}"]


def _review(shared_ids: list[Variable]) -> list[str]:
    lines = [
        *_comment("`undercount run` writes the review's tasks and waits (exit code 3) until it has answers."),
        "review:",
        "  size: 1000",
        "  # answers: answers/*.csv",
    ]
    if shared_ids:
        widest = max(shared_ids, key=lambda variable: len(variable.columns))
        lines += [
            *_comment("A shared id can answer in place of people, for the records that have it:", 2),
            f"  # identifier: {_scalar(shared_ids[0].name)}",
            *_comment("Or, in test data where it is complete and without error:", 2),
            f"  # truth: {_scalar(widest.name)}",
        ]
    return lines


def _is_renamed(variable: Variable, column: Column) -> bool:
    return column.name.casefold() != variable.name.casefold()


def _day_or_month_first(column: Column) -> bool:
    parts = column.filled.str.extract(r"^(\d\d?)[-/](\d\d?)[-/]\d\d").dropna().astype(int)
    return not parts.empty and bool((parts <= 12).all(axis=None))


def _pairs(rule: Rule) -> str:
    count = f"about {_rounded(rule.pairs)}" if rule.pairs >= 100 else "under 100"
    return f"{count} pairs besides the true ones"


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def _scalar(text: str) -> str:
    return text if _PLAIN.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())


def _list(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(_scalar, texts))}]"


def _comment(text: str, indent: int = 0) -> list[str]:
    start = " " * indent + "# "
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, 110, initial_indent=start, subsequent_indent=start)
