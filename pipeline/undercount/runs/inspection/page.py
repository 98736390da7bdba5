"""An explanation as one HTML file with a waterfall for each pair, no script and nothing to fetch."""

from itertools import accumulate
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from undercount.runs.inspection.explanation import PERSONAL, Explanation, Pair, Step, bits, shown


class Bar(NamedTuple):
    """In per cent of the chart's width."""

    left: float
    width: float


class Axis:
    """One for all pairs of a step, so that their bars compare."""

    def __init__(self, step: Step) -> None:
        ends = [0.0, step.threshold_weight, *(total for pair in step.pairs for total in _totals(pair))]
        self._low, self._span = min(ends) - 1, max(ends) - min(ends) + 2

    def at(self, weight: float) -> float:
        return round(100 * (weight - self._low) / self._span, 2)

    def bar(self, start: float, end: float) -> Bar:
        return Bar(self.at(min(start, end)), round(100 * abs(end - start) / self._span, 2))

    def bars(self, pair: Pair) -> list[Bar]:
        """Each term's begins where the last one ended."""
        totals = _totals(pair)
        return list(map(self.bar, totals, totals[1:]))


def _totals(pair: Pair) -> list[float]:
    return list(accumulate((term.weight or 0.0 for term in pair.terms), initial=0.0))


def page_bytes(explanation: Explanation) -> bytes:
    environment = Environment(
        loader=PackageLoader("undercount.runs.inspection", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = {"Axis": Axis, "bits": bits, "shown": shown, "notice": PERSONAL}
    return environment.get_template("page.html").render(vars(explanation) | helpers).encode()
