"""What a run gives back."""

import copy
import html
from dataclasses import dataclass
from typing import Any

import pandas as pd

from undercount.errors import UndercountError

_SOURCES = {
    "truth": "simulated from the truth column",
    "identifier": "from an identifier",
    "people": "by people",
}
_STEP_COLUMNS = ["register", "links", "reviewed", "precision", "recall"]


@dataclass(frozen=True, repr=False)
class RunResult:
    """`status` is complete, awaiting-review, or partial after a single stage. The files are in `folder`."""

    status: str
    folder: str
    _figures: dict[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        """The content of estimate.json."""
        if self._figures is None:
            raise UndercountError(f"the run in {self.folder} has not reached its estimate yet")
        return copy.deepcopy(self._figures)

    @property
    def estimate(self) -> float:
        return self.to_dict()["estimate"]

    @property
    def se(self) -> float:
        return self.to_dict()["se"]

    @property
    def interval(self) -> tuple[float, float]:
        lower, upper = self.to_dict()["interval"]
        return lower, upper

    def to_pandas(self, part: str = "strata") -> pd.DataFrame:
        """`strata` (the total, without covariates), `steps`, or another list in estimate.json."""
        figures = self.to_dict()
        if part == "steps":
            return pd.DataFrame(figures["steps"])[_STEP_COLUMNS]
        if part != "strata":
            return pd.DataFrame(figures[part])
        total = {key: figures[key] for key in ("estimate", "se", "interval", "observed")}
        table = pd.DataFrame(figures["strata"] or [total])
        return table.join(pd.DataFrame(table.pop("interval").tolist(), columns=["lower", "upper"]))

    def summary(self) -> str:
        parts = []
        if self._figures:
            parts.append("\n".join(f"{label:<13}{text}" for label, text in self._headlines()))
            parts.append(self._steps().to_string(index=False))
        return "\n\n".join([*parts, "\n".join(self._remarks())])

    def __repr__(self) -> str:
        return f"RunResult({self.status}, {self.folder!r})"

    def _repr_html_(self) -> str:
        headlines = self._headlines() if self._figures else []
        rows = "".join(f"<tr><th>{label}</th><td>{html.escape(text)}</td></tr>" for label, text in headlines)
        steps = self._steps().to_html(index=False) if self._figures else ""
        return f"<table>{rows}</table>{steps}" + "".join(f"<p>{html.escape(r)}</p>" for r in self._remarks())

    def _headlines(self) -> list[tuple[str, str]]:
        figures = self.to_dict()
        lower, upper = self.interval
        spread = f"{100 * figures['level']:g}% interval {lower:,.0f} to {upper:,.0f}, se {self.se:,.0f}"
        lines = [("Observed", f"{figures['observed']:,.0f}")]
        if figures["correction"] == "none":
            return [*lines, ("UNCORRECTED", f"{self.estimate:,.0f} ({spread})"), ("Model", figures["model"])]
        if figures["uncorrected"] is not None:
            lines.append(("Uncorrected", f"{figures['uncorrected']:,.0f}"))
        share, review = figures["variance"]["review_share"], figures["review"]
        lines += [
            ("Corrected", f"{self.estimate:,.0f} ({spread})"),
            ("Model", f"{figures['model']}, correction {figures['correction']}"),
            (
                "Review",
                f"answers {_SOURCES[review['source']]}; more review could remove {share:.0%} of the variance",
            ),
        ]
        if unsure := review["unsure"]:
            ways = (
                f"{'none' if n is None else format(n, ',.0f')} {way.replace('_', ' ')}"
                for way, n in unsure.items()
            )
            lines.append(
                ("Unsure", f"{review['answers']['unsure']:,} records, which give " + " and ".join(ways))
            )
        return lines

    def _steps(self) -> pd.DataFrame:
        steps = self.to_pandas("steps")
        for column, form in (("links", ","), ("reviewed", ","), ("precision", ".4f"), ("recall", ".4f")):
            steps[column] = ["-" if pd.isna(value) else format(value, form) for value in steps[column]]
        return steps

    def _remarks(self) -> list[str]:
        figures = self._figures or {}
        remarks = []
        for register in figures.get("registers", []):
            if register["records"] < register["rows_read"]:
                remarks.append(
                    f"{register['name']}: of {register['rows_read']:,} rows, the filter removed "
                    f"{register['removed_by_filter']:,} and "
                    f"{register['merged_as_duplicates']:,} were duplicates."
                )
        if scope := figures.get("scope"):
            remarks.append(f"The scope removed {scope['removed']:,} rows of the combined file.")
        remarks += [f"Warning: {warning}" for warning in figures.get("warnings", [])]
        if self.status == "awaiting-review":
            waiting = [step["register"] for step in figures.get("steps", []) if not step["reviewed"]]
            remarks += [
                "Waiting for the review" + f" of {', '.join(waiting)}" * bool(waiting) + ". Next:",
                f"  1. Answer {self.folder}/review/review.html in a browser, or fill in tasks.csv beside it.",
                "  2. Run this again with --set review.answers=FILE, or with that key in the configuration.",
            ]
        return [*remarks, f"Results are in {self.folder}"]
