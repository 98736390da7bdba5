"""The result of a correction."""

from typing import Any

from undercount.display import Table, formatted
from undercount.estimation.result import Estimate


class CorrectedEstimate(Estimate):
    """An `Estimate` that also holds its assumed errors, and any sensitivity grid and review size.

    Its `gradient` is by the cells of the corrected table, not by the rows of the table that was given.
    """

    _more_tables = ("sensitivity", "errors")

    @property
    def sensitivity(self) -> list[dict[str, Any]]:
        return self.to_dict()["sensitivity"]

    @property
    def review_size(self) -> int | None:
        return self._data["review_size"]

    def _headlines(self) -> list[tuple[str, str]]:
        data = self._data
        share = f"{data['variance']['review_share']:.0%} of the variance"
        lines = [("Linkage", share) if line[0] == "Review" else line for line in super()._headlines()]
        lines.insert(0, ("Method", data["method"] + _errors_text(data["errors"])))
        if self.review_size is not None:
            lines.append(("Review size", f"{self.review_size:,} records of {data['lists'][0]}"))
        return lines

    def _tables(self, details: bool) -> list[Table]:
        tables = super()._tables(details)
        if self._data["sensitivity"]:
            grid = self.to_pandas("sensitivity").pivot(
                index="missed_times", columns="false_link_times", values="estimate"
            )
            grid = grid.rename(index="x {:g}".format, columns="false x {:g}".format)
            title = "Estimates at multiples of the two error rates"
            tables.append(Table(formatted(grid.rename_axis(index="missed").reset_index()), title))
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
