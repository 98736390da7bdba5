"""The result of a correction."""

from typing import Any

import pandas as pd

from undercount.estimation.result import Estimate


class CorrectedEstimate(Estimate):
    """An `Estimate` that also holds its assumed errors, and any sensitivity grid and review size.

    Its `gradient` is by the cells of the corrected table, not by the rows of the table that was given.
    """

    @property
    def sensitivity(self) -> list[dict[str, Any]]:
        return self.to_dict()["sensitivity"]

    @property
    def review_size(self) -> int | None:
        return self._data["review_size"]

    def to_pandas(self, part: str = "strata") -> pd.DataFrame:
        """As `Estimate.to_pandas`, with the further parts `sensitivity` and `errors`."""
        return (
            pd.DataFrame(self._data[part]) if part in ("sensitivity", "errors") else super().to_pandas(part)
        )

    def _headlines(self) -> list[tuple[str, str]]:
        data = self._data
        share = f"{data['variance']['review_share']:.0%} of the variance"
        lines = [("Linkage", share) if line[0] == "Review" else line for line in super()._headlines()]
        lines.insert(0, ("Method", data["method"] + _errors_text(data["errors"])))
        if self.review_size is not None:
            lines.append(("Review size", f"{self.review_size:,} records of {data['lists'][0]}"))
        return lines

    def _tables(self, details: bool) -> list[tuple[str, pd.DataFrame]]:
        tables = super()._tables(details)
        if self._data["sensitivity"]:
            grid = self.to_pandas("sensitivity").pivot(
                index="missed_times", columns="false_link_times", values="estimate"
            )
            grid = grid.map(lambda value: "-" if pd.isna(value) else f"{value:,.0f}")
            grid = grid.rename(index="x {:g}".format, columns="false x {:g}".format)
            title = "Estimates at multiples of the two error rates"
            tables.append((title, grid.rename_axis(index="missed", columns=None).reset_index()))
        return tables


def _errors_text(errors: list[dict[str, Any]]) -> str:
    if len(errors) != 1:
        return f", with errors for each of {len(errors):,} groups of strata" if errors else ""
    return "".join(
        f"; {name.replace('_', ' ')} "
        + ", ".join(f"{one:.6g}" for one in (value if isinstance(value, list) else [value]))
        for name, value in errors[0].items()
        if name != "stratum"
    )
