"""Writes a guessed configuration as YAML, with comments on what to check."""

import datetime
import json

from undercount.autoconfig import yaml_census
from undercount.autoconfig.blocking import Rule, repeating, year_field
from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.dates import date_settings
from undercount.autoconfig.columns.heads import Head
from undercount.autoconfig.columns.variables import Variable
from undercount.autoconfig.dating import Dating
from undercount.autoconfig.people.duplicates import Merging
from undercount.autoconfig.people.households import household_column
from undercount.autoconfig.people.identifiers import IDENTIFIES_ROWS, choose_id
from undercount.autoconfig.yaml_census import Census
from undercount.autoconfig.yaml_syntax import comment, flow, scalar
from undercount.config.sections import NAME_PARTS, Limits
from undercount.files.names import squeeze

_REMARKS = {
    **dict.fromkeys(("several", "separator"), "Any value may agree."),
    "length": "Some records have only so many characters.",
    "spelling": "Lee, Yi and Rhee are one name.",
}
_WHY_GUESSED = {
    "date_order": "The dates do not show whether the day or the month comes first.",
    "latest_year": "Some years have two digits. This is the last that they can mean.",
    "date_epoch": "The dates are counts of days, and do not show from which day.",
    "decimal": "The ages do not show what marks their decimals.",
}


def configuration(
    names: list[str],
    paths: list[str],
    heads: list[Head],
    variables: list[Variable],
    rules: list[Rule],
    mergings: list[Merging | None],
    datings: list[Dating],
    census: Census,
) -> str:
    """Without `rules`, the run chooses its own."""
    # Known kinds of number, such as ssn, come first: they are what an office would link on.
    variables = sorted(variables, key=lambda variable: variable.shared_id and not variable.role)
    fields = [variable for variable in variables if variable.kind]
    shared_ids = [variable for variable in fields if variable.shared_id]
    lines = [
        *comment("Guessed by `undercount init` from each file's first rows."),
        *comment("Read it through, then run `undercount check` on it."),
        *(line for warning in weaknesses(names, fields, rules) for line in comment(warning)),
        *(line for warning in rounded_columns(names, variables) for line in comment(warning)),
        "",
        *(_reference_date(census.night) if census.night else []),
        *comment("In linkage order: put the most complete and accurate register first."),
        "registers:",
    ]
    for position, head in enumerate(heads):
        merging, dating = mergings[position], datings[position]
        lines += _register_entry(
            position, names[position], paths[position], head, variables, merging, dating, census
        )
    lines += [
        "",
        *_fields(fields),
        *_derived(fields, census),
        "",
        "linkage:",
        *_blocking(rules),
        "  threshold: 0.5",
    ]
    if shared_ids:
        lines += [
            *comment(
                "If a shared id has no errors, it can link first, and the fields only where it is missing:", 2
            ),
            f"  # trusted: {flow([shared_ids[0].name])}",
        ]
    lines += [
        "",
        *yaml_census.covariates(census.covariates),
        *yaml_census.for_tables(variables, census),
        "",
        *yaml_census.review(census.sizes.review, shared_ids, [v for v in variables if v.shown]),
        "",
        *yaml_census.audit(census),
        "",
        *_limits(variables),
        "model: bic",
        "seed: 1",
    ]
    return "\n".join(lines) + "\n"


def _reference_date(night: datetime.date) -> list[str]:
    meaning = "The night on which people are counted. Whoever died or left before it, or came later, is not."
    return [
        *comment(meaning),
        f"reference_date: {night}  # A guess from the registers' dates: check it.",
        "",
    ]


def rounded_columns(names: list[str], variables: list[Variable]) -> list[str]:
    return [
        f"In {names[column.register]}, a spreadsheet has rounded the long numbers of {column.name} to "
        "forms like 1.23E+15, so that they no longer tell people apart. Export that column again, as text."
        for variable in variables
        for column in variable.columns.values()
        if column.is_rounded and not column.is_measure
    ]


def weaknesses(names: list[str], fields: list[Variable], rules: list[Rule]) -> list[str]:
    return [each for step in range(1, len(names)) for each in _weakness(step, names[step], fields, rules)]


def _weakness(step: int, register: str, fields: list[Variable], rules: list[Rule]) -> list[str]:
    """A warning if all of the step's blocking rules rely on one field."""
    shared = [v for v in fields if step in v.registers and min(v.registers) < step]
    names = [variable.name for variable in shared]
    usable = [*names, *(year[:1] if (year := year_field(shared)) else ())]
    wholes = [{name if name in usable else name.rpartition(".")[0] for name in rule.fields} for rule in rules]
    own = [rule for rule in wholes if rule <= set(usable)]
    groups = [*([name] for name in names), *repeating(fields)]
    needed = [group for group in groups if own and all(not rule.isdisjoint(group) for rule in own)]
    if not needed:
        return []
    if any(set(group).isdisjoint(needed[0]) for group in needed):
        return [
            f"Too little to link on: for a register as large as {register}, a rule without "
            f"{' or '.join(group[0] for group in needed if len(group) == 1)} would make too many pairs. "
            "An error in one of those fields loses the link: add columns."
        ]
    return [
        f"Too little to link on: {register} has only one usable field in common with the registers "
        f"before it ({' or '.join(needed[0])}). People who share a value cannot be told apart, and no "
        "blocking rule can survive an error in it. One field is too few: add columns."
    ]


def _fields(fields: list[Variable]) -> list[str]:
    lines = [*comment("What is compared, as a name, text, code, category, date, number or age."), "fields:"]
    if any(variable.kind in NAME_PARTS for variable in fields):
        lines += comment("The kinds given_name and family_name compare names word by word, in any order.", 2)
    for variable in fields:
        if variable.repeats:
            sources = " and ".join(source.name for source in variable.repeats)
            lines += comment(
                f"{variable.name} repeats {sources}, but a register has nothing else in its place.", 2
            )
        if len({column.separator for column in variable.every_column} - {None}) > 1:
            lines += comment(
                f"The registers separate {variable.name}'s values differently: make them alike.", 2
            )
        if variable.note:
            lines += comment(variable.note, 2)
        lines.append(f"  {scalar(variable.name)}: {_form(variable)}")
    return lines


def _derived(fields: list[Variable], census: Census) -> list[str]:
    lines = []
    if year := year_field(fields):
        lines += comment("For blocking, as a register has only the year.", 2)
        lines.append(f"  {scalar(year[0])}: {{year: {scalar(year[1].name)}}}")
    if ages := census.covariates.ages:
        lines.append(f"  {scalar(ages.name)}: {{age: {scalar(ages.birth.name)}}}  # On the reference date.")
    return lines and ["", "derived:", *lines]


def _blocking(rules: list[Rule]) -> list[str]:
    if not rules:
        advice = (
            "The run chooses its `blocking` rules from the whole registers. `undercount check` shows them."
        )
        return comment(advice, 2)
    return [
        *comment("Pairs are compared when they agree on every field of at least one rule.", 2),
        "  blocking:",
        *(f"    - {flow(rule.fields)}  # {_pairs(rule)}" for rule in rules),
    ]


def _form(variable: Variable) -> str:
    kind, options = "age" if variable.is_age else str(variable.kind), dict(variable.options)
    if variable.several:
        options |= {"separator": variable.separator} if variable.separator else {"several": True}
    if variable.kind in ("date", "number"):
        columns = [column.born or column for column in variable.columns.values()]
        marks = {mark for column in columns for own in column.sources or [column] for mark in own.marks}
        options |= {"missing_values": sorted(marks)} if marks else {}
    remarks = ["A number that the registers share."] if variable.shared_id else []
    remarks += [_REMARKS[key] for key in options if key in _REMARKS]
    form = flow({"kind": kind} | options) if options else kind
    return f"{form}  # {' '.join(remarks)}" if remarks else form


def _limits(variables: list[Variable]) -> list[str]:
    read = [column for v in variables if v.kind or v.is_identifier for column in v.every_column]
    longest = max(own.longest for column in read for own in [column, *column.sources])
    if longest <= Limits().field_length:
        return []
    advice = "A value is longer than any name or address. Look for a quote that is never closed."
    return [*comment(advice), f"limits: {{field_length: {2 * longest}}}", ""]


def _pairs(rule: Rule) -> str:
    count = f"about {rounded(rule.pairs)}" if rule.pairs >= 100 else "under 100"
    cost = ". Costly, but no cheaper rule can take its place" if rule.is_costly else ""
    return f"{count} pairs besides the true ones{cost}"


def _register_entry(
    position: int,
    name: str,
    path: str,
    head: Head,
    variables: list[Variable],
    merging: Merging | None,
    dating: Dating,
    census: Census,
) -> list[str]:
    size = f"{head.size:,}" if head.size == len(head.rows) else f"about {rounded(head.size)}"
    own_id = choose_id(position, variables)
    if not own_id and merging and merging.by and merging.is_id:
        own_id = merging.by.name
    household = household_column(position, variables, own_id)
    rule = _deduplicate(merging) if merging else []
    if dating.valid and merging and merging.by and merging.by.name == own_id and not merging.probabilistic:
        rule = []
    elif dating.valid and not (own_id or merging):
        rule = ["    deduplicate: probabilistic  # No column tells which rows are one person's."]
    no_id = "null  # No column tells the rows apart, so their content does."
    return [
        f"  - name: {scalar(name)}  # {size} rows",
        f"    path: {scalar(path)}",
        f"    id: {scalar(own_id) if own_id else no_id}",
        *([f"    household: {scalar(household)}  # Tells who lives together."] if household else []),
        *_reading(head),
        *_columns(position, head, variables),
        *_recodes(position, variables),
        *(
            line
            for key, value in _spellings(position, variables, dating).items()
            for line in [*comment(_WHY_GUESSED[key], 4), f"    {key}: {flow(value)}  # A guess: check it."]
        ),
        *_dates(dating),
        *rule,
        *yaml_census.register_keys(position, census),
        *_column_uses(position, head, variables, own_id, merging),
    ]


def _dates(dating: Dating) -> list[str]:
    if dating.valid:
        meaning = "History rows. A last row that ends means a death or a departure: check that it does."
        return [*comment(meaning, 4), f"    valid: {flow(column.name for column in dating.valid)}"]
    if dating.event:
        return [f"    event_date: {scalar(dating.event.name)}  # Each row is an event, and a sign of life."]
    return [f"    as_of: {dating.as_of}  # A guess, {dating.why}: check it."] if dating.as_of else []


def _reading(head: Head) -> list[str]:
    lines = [f"    {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in head.settings.items()]
    if head.settings.get("header") is False and "layout" not in head.settings:
        lines += comment("It has no header, so its columns go by their numbers. `header` can list names.", 4)
    return lines + [line for warning in head.warnings for line in comment(warning, 4)]


def _columns(position: int, head: Head, variables: list[Variable]) -> list[str]:
    lines = []
    for variable in (variable for variable in variables if variable.kind or variable.shown):
        columns = variable.columns_in(position)[: None if variable.kind else 1]
        alike = [name for name in head.rows.columns if squeeze(name) == squeeze(variable.name)]
        if len(columns) > 1:
            source = flow(column.name for column in columns)
        elif columns and columns[0].shape:
            source = flow(columns[0].shape)
        elif columns and (alike != [columns[0].name] or (variable.part and columns[0].role == "whole name")):
            source = scalar(columns[0].name)
        elif not columns and alike:
            source = "null"
        else:
            continue
        lines.append(f"      {scalar(variable.name)}: {source}")
    return lines and ["    columns:  # Matched by their meaning or their values: check them.", *lines]


def _recodes(position: int, variables: list[Variable]) -> list[str]:
    recodes = {v.name: v.recodes[position] for v in variables if v.kind and v.recodes.get(position)}
    return [f"    recode: {flow(recodes)}  # A guess: check it."] if recodes else []


def _spellings(position: int, variables: list[Variable], dating: Dating) -> dict[str, object]:
    """The settings for dates and decimals without which a run would stop and ask."""
    ages = [column for v in variables if v.kind == "number" for column in v.columns.values()]
    dates = [column for v in variables if v.kind == "date" for column in v.columns.values()]
    dates += [column.born for column in ages if column.born]
    own, others = ([c.dates for c in dates if (c.register == position) == is_own] for is_own in (True, False))
    settings = dict(date_settings([*own, *(column.dates for column in dating.columns)], others))
    for column in (column for column in ages if column.register == position and not column.born):
        cells = (column.sources or [column])[0].cells
        commas, points = (cells.str.contains(mark, regex=False).sum() for mark in ",.")
        if commas:
            settings["decimal"] = "," if commas > points else "."
    return settings


def _deduplicate(merging: Merging) -> list[str]:
    found = f"About {merging.share:.0%} of the rows repeat a person, and a register needs one row for each."
    if not merging.by:
        advice = "No column identifies a person, so rows that are alike are merged."
        return [*comment(f"{found} {advice}", 4), "    deduplicate: probabilistic"]
    rule = {"by": merging.by_name} | ({"probabilistic": True} if merging.probabilistic else {})
    if merging.probabilistic:
        found += " Many of them lack that number, so rows that are alike are merged too."
    return [*comment(found, 4), f"    deduplicate: {flow(rule)}"]


def _column_uses(
    position: int, head: Head, variables: list[Variable], own_id: str | None, merging: Merging | None
) -> list[str]:
    """What became of each of the register's columns."""

    def names(column: Column) -> list[str]:
        return [source.name for source in column.sources or [column]]

    uses: dict[str, list[str]] = {"Compared": []}
    for name in head.rows.columns:
        owners = [v for v in variables if any(name in names(column) for column in v.columns_in(position))]
        if fields := [variable.name for variable in owners if variable.kind]:
            uses["Compared"].append(name if fields == [name] else f"{name} (as {' and '.join(fields)})")
            continue
        reason = owners[0].reason
        if reason == IDENTIFIES_ROWS and name == own_id:
            reason = "is the register's id"
        elif merging and merging.by and name == merging.by.name:
            reason = "tells which rows are one person's"
        uses.setdefault(f"Not compared ({reason})", []).append(name)
    return [line for use, own in uses.items() if own for line in comment(f"{use}: {', '.join(own)}", 4)]


def rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"
