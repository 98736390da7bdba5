"""Places numbers along the axes of the charts."""

import math
from collections.abc import Iterable


class Scale:
    """An axis over the values that are not None. Positions are percentages, so a chart fits any width."""

    def __init__(self, values: Iterable[float | None], *, least_step: float = 0, parts: int = 3) -> None:
        known = [value for value in values if value is not None] or [0]
        low, high = min(known), max(known)
        rough = max((high - low) / parts, least_step) or 1
        power = 10 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * 0.7)
        first = math.floor(low / step)
        last = max(math.ceil(high / step), first + 1)
        self.ticks = [round(step * number, 10) for number in range(first, last + 1)]

    def share(self, value: float) -> float:
        return (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])

    def at(self, value: float) -> str:
        return f"{100 * self.share(value):.1f}%"

    def down(self, value: float) -> str:
        """On a vertical axis, which SVG counts from the top."""
        return f"{100 - 100 * self.share(value):.1f}%"

    def length(self, start: float, end: float) -> str:
        return f"{100 * abs(self.share(end) - self.share(start)):.1f}%"


class LogScale(Scale):
    """From 1 or a higher power of ten. Lower values stand at its start."""

    def __init__(self, values: Iterable[float], *, start: float | None = None) -> None:
        known = [max(value, 1) for value in values] or [1]
        first = math.floor(math.log10(start or min(known)))
        last = max(math.ceil(math.log10(max(known))), first + 1)
        self.ticks = [10**power for power in range(first, last + 1)]

    def share(self, value: float) -> float:
        return math.log(max(value / self.ticks[0], 1)) / math.log(self.ticks[-1] / self.ticks[0])
