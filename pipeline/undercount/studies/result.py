"""What a study returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from undercount.display import Block, Displayed, Sentences, Table, significant

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class StudyResult(Displayed):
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

    def _blocks(self) -> list[Block]:
        title = f"Study {self.name}: {self.replicates:,} replicates of each scenario, seed {self.seed}"
        return [Sentences([title]), Table(self.table.map(significant))]
