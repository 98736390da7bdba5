"""Decides which of the registers' columns to compare, and how."""

import re
from itertools import combinations

import pandas as pd

from undercount.config.sections import Kind
from undercount.files.names import squeeze
from undercount.guess.columns import Column
from undercount.guess.names import are_tidy, find_names, settle_roles
from undercount.guess.repeats import leave_out_repeats, read_years_as_dates
from undercount.guess.variables import Variable, attach_further_values, line_up

_KINDS: dict[str, Kind] = {
    "first name": "name",
    "last name": "name",
    "birth date": "date",
    **dict.fromkeys(("birth day", "birth month", "birth year", "sex", "town"), "category"),
    **dict.fromkeys(("postcode", "house number", "phone"), "code"),
    **dict.fromkeys(("street", "address", "email"), "text"),
    "age": "number",
}
_MEASURES = re.compile(r"wages?|income|salary|amount|earnings|weight|tax|hours|score|updated|created|source")
_SEXES = {
    "M": {"m", "male", "man", "mannlich", "masculin", "masculino", "homme", "hombre", "h", "1"},
    "F": {
        "f",
        "female",
        "woman",
        "v",
        "vrouw",
        "w",
        "weiblich",
        "feminin",
        "femenino",
        "femme",
        "mujer",
        "2",
    },
}
_MOST_LEVELS = 130
_MOST_FIELDS = 15
_FEWEST_JOINED = 10


def find_variables(tables: list[pd.DataFrame]) -> list[Variable]:
    """Every column of the registers' heads, as part of one variable."""
    registers = [[Column(n, name, table[name]) for name in table.columns] for n, table in enumerate(tables)]
    for columns in registers:
        settle_roles(columns)
    variables = line_up(registers)
    find_names(variables)
    attach_further_values(variables)
    read_years_as_dates(variables)
    for variable in variables:
        variable.reason = variable.reason or _reason_to_leave_out(variable)
        variable.kind = None if variable.reason else _kind(variable)
    fields = [variable for variable in variables if variable.kind]
    for variable in variables:
        if variable.is_identifier and not variable.first.obstacle and _identifies_people(variable, fields):
            variable.shared_id, variable.reason = True, "looks like a shared unique id"
    for variable in variables:
        if source := next((other for other in variables if _holds_shared_id(variable, other)), None):
            variable.kind, variable.reason = None, f"contains the shared id {source.name}"
    for variable in variables:
        if variable.kind == "category":
            _line_up_levels(variable)
    leave_out_repeats(variables)
    fields = sorted((variable for variable in variables if variable.kind), key=lambda v: v.role is None)
    for variable in fields[_MOST_FIELDS:]:
        variable.kind, variable.reason = None, "there are fields enough"
    if not are_tidy(variables):
        for variable in fields:
            variable.kind = variable.kind and (variable.part or variable.kind)
    _name_apart([variable for variable in variables if variable.kind])
    return variables


def _name_apart(fields: list[Variable]) -> None:
    """Two registers can use one name for different things."""
    taken: set[str] = set()
    for variable in fields:
        while squeeze(variable.name) in taken:
            variable.name += "_2"
        taken.add(squeeze(variable.name))


def choose_id(register: int, variables: list[Variable]) -> str | None:
    """A column that tells the register's rows apart; by preference one that says nothing about people."""
    keys = [
        (variable.shared_id, variable.reason.startswith("contains"), not column.named_as_id, position, column)
        for position, variable in enumerate(variables)
        if (column := variable.columns.get(register)) and variable.is_identifier and column.is_key
        if not column.obstacle
    ]
    return min(keys)[-1].name if keys else None


def _reason_to_leave_out(variable: Variable) -> str:
    columns = variable.columns.values()
    if variable.is_identifier:
        return "identifies rows"
    if len(variable.registers) < 2:
        return "only one register has it" if variable.levels else "is empty"
    if variable.role:
        return ""
    if variable.levels < 2:
        return "has one value"
    if any(column.words[-1:] in (["id"], ["key"]) for column in columns):
        return "is the id of something else, such as a household"
    if variable.first.is_date and not variable.first.spans_lifetimes:
        return "looks like the date of an event"
    if any(map(_MEASURES.fullmatch, variable.first.words)) or variable.first.share(r"-?\d+[.,]\d+") > 0.5:
        return "may change from one register to the next"
    if any(column.share(r"(?s).{100,}") > 0.01 for column in columns):
        return "is free text"
    return ""


def _kind(variable: Variable) -> Kind:
    column = max(variable.columns.values(), key=lambda column: len(column.filled))
    if variable.role in _KINDS:
        return _KINDS[variable.role]
    if column.is_date:
        return "date"
    if column.share(r".\.?") > 0.9:
        return "category"
    if column.is_wordy and re.search(r"name|naam|nom", "".join(column.words)):
        return "name"
    if variable.levels <= min(_MOST_LEVELS, len(column.filled) / 3):
        return "category"
    if column.is_wordy:
        return "name" if column.share(r"\S+") > 0.7 else "text"
    return "code" if column.share(r"\S+( \S{1,4})?") > 0.8 else "text"


def _identifies_people(variable: Variable, fields: list[Variable]) -> bool:
    """Whether rows that share the identifier's value agree on other things too, unlike row numbers."""
    if len(variable.columns) < 2:
        return False
    agreements = []
    for a, b in combinations(variable.columns.values(), 2):
        rows = [pd.Series(c.values.index, c.values.to_numpy()).groupby(level=0).first() for c in (a, b)]
        left, right = rows[0].align(rows[1], join="inner")
        for other in fields if len(left) >= _FEWEST_JOINED else []:
            if other.levels >= _FEWEST_JOINED and {a.register, b.register} <= other.columns.keys():
                mine = other.columns[a.register].values.reindex(left).to_numpy()
                theirs = other.columns[b.register].values.reindex(right).to_numpy()
                agreements.append((mine == theirs).mean())
    if agreements:
        return max(agreements) > 0.6
    # The heads of large registers may have nobody in common.
    return variable.role == "person id"


def _holds_shared_id(variable: Variable, other: Variable) -> bool:
    return (
        other.shared_id
        and not variable.shared_id
        and any(
            column.contains(other.columns[register])
            for register, column in variable.columns.items()
            if register in other.columns
        )
    )


def _line_up_levels(variable: Variable) -> None:
    columns = [column for column in variable.columns.values() if len(column.filled)]
    if variable.role == "sex":
        usual = [{level for level, n in c.counts.items() if n > 0.05 * len(c.filled)} for c in columns]
        if all(levels == usual[0] for levels in usual):
            return
        if all(levels <= _SEXES["M"] | _SEXES["F"] for levels in usual):
            recodes = {column.register: _sex_recode(column) for column in columns}
            variable.recodes = {register: recode for register, recode in recodes.items() if recode}
            return
    elif variable.role or all(column.overlap(columns[0]) > 0.2 for column in columns):
        return
    variable.kind, variable.reason = None, "its levels differ between registers: give them a `recode`"


def _sex_recode(column: Column) -> dict[str, list[str]]:
    # Beside H for hombre, M is mujer.
    swapped = {"m"} if {"h", "m"} <= set(column.counts.index) else set()
    recode = {}
    for level, spellings in _SEXES.items():
        found = sorted(column.filled[column.values.isin(spellings ^ swapped)].unique())
        if others := [spelling for spelling in found if spelling.upper() != level]:
            recode[level] = others
    return recode
