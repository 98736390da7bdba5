"""What a study returns and writes."""

import html
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


@dataclass(frozen=True, eq=False)
class StudyResult:
    """A study's `table`, and in `results` the rows of every replicate behind it."""

    name: str
    replicates: int
    seed: int
    table: pd.DataFrame = field(repr=False)
    results: pd.DataFrame = field(repr=False)
    _draw: Callable[[pd.DataFrame, pd.DataFrame, "Figure"], None] = field(repr=False)

    def to_pandas(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 6), layout="constrained")
        self._draw(self.results, self.table, figure)
        return figure

    def summary(self) -> str:
        return f"{self._title()}\n\n{self.table.to_string(index=False, float_format=_number)}"

    def _png(self) -> bytes:
        image = io.BytesIO()
        self.plot().savefig(image, format="png", dpi=130)
        return image.getvalue()

    def _title(self) -> str:
        return f"Study {self.name}: {self.replicates:,} replicates of each scenario, seed {self.seed}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{self.table.to_html(index=False, float_format=_number)}"
