"""The same model's estimate at multiples of the missed-link and false-link rates."""

import itertools

from undercount.classical.inversion import FromRates, corrected_entries
from undercount.classical.linked_table import Completed
from undercount.classical.rates import Given, as_list, number
from undercount.classical.result import SensitivityPoint
from undercount.errors import InputError

MULTIPLES = (0, 0.5, 1, 1.5, 2)


def sensitivity_grid(
    completed: Completed, text: str, rates: FromRates, given: bool | Given
) -> list[SensitivityPoint]:
    given = MULTIPLES if given is True else given
    multiples = sorted({number("multiple of a rate", value) for value in as_list(given)})
    if not multiples or multiples[0] < 0:
        raise InputError("The sensitivity grid needs multiples of the rates that are zero or more.")
    table, rows = completed.table, []
    model = table.model(text)
    for missed, false in itertools.product(
        multiples if (rates.recall.values < 1).any() else [1.0],
        multiples if rates.false_link.values.any() else [1.0],
    ):
        estimate, note = None, None
        try:
            estimate = table.size(model, corrected_entries(completed, model, rates.errors(missed, false))[0])
        except InputError as error:
            note = str(error)
        rows.append(
            SensitivityPoint(missed_times=missed, false_link_times=false, estimate=estimate, note=note)
        )
    return rows
