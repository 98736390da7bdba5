"""Recognises the column that numbers a register's households or dwellings."""

import re

from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.variables import Variable
from undercount.review.candidates.tuning import LARGEST_HOUSEHOLD

_NUMBER = r"(id|identifier|key|ref|reference|code|no|nr|num|number|nummer|numero|serial)"
# Matched against the name's letters. A dwelling can hold several households, so those come first.
_UNITS = (
    r"household|hh|hhld|hhold|huishoud(en|ens)?|haushalts?|menage|hogar|husstands?|hushalls?|kotitalous",
    r"dwelling|housingunit|address|uprn|woning|verblijfsobject|wohnungs?|logement|vivienda|bolig|lagenhets?",
)


def household_column(register: int, variables: list[Variable], own_id: str | None) -> str | None:
    columns = [variable.columns[register] for variable in variables if register in variable.columns]
    for unit in _UNITS:
        for column in columns:
            named = re.fullmatch(rf"{_NUMBER}?({unit}){_NUMBER}?", "".join(column.words))
            if named and column.name != own_id and _tells_few_apart(column):
                return column.name
    return None


def _tells_few_apart(column: Column) -> bool:
    """A household's type has a like name, and so has its number within a building."""
    if column.role or column.shape or column.obstacle or column.is_listed or column.is_rounded:
        return False
    sizes = column.filled.map(column.filled.value_counts())
    return bool(len(sizes) and sizes.median() <= LARGEST_HOUSEHOLD)
