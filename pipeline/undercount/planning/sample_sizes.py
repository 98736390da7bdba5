"""How many reviews a given standard error takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Protocol

import pandas as pd

from undercount.display import Block, Displayed, Sentences, Table, formatted
from undercount.errors import InputError
from undercount.planning import tuning
from undercount.planning.place_forecast import PlaceWay
from undercount.planning.review_forecast import StepForecast, gradient_table, table_units
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import SurveySummary

_EVERY_RECORD = 2**62


class Forecast(Protocol):
    """Of one sample: a step's review, or the audit."""

    def variance(self, size: int) -> float: ...

    def by_class(self, size: int) -> pd.DataFrame:
        """`register`, `class`, `records`, and the numbers `sampled`, `answered` and `needed`."""


@dataclass(frozen=True)
class _Scaled:
    """A forecast in which the variance that answers can remove is `factor` times as large."""

    forecast: Forecast
    factor: float

    def variance(self, size: int) -> float:
        floor = self.forecast.variance(_EVERY_RECORD)
        return floor + self.factor * (self.forecast.variance(size) - floor)

    def by_class(self, size: int) -> pd.DataFrame:
        return self.forecast.by_class(size)


@dataclass(frozen=True, eq=False)
class ReviewPlan(Displayed):
    """Review sizes for a target standard error, in people.

    Attributes:
        sizes: The `review.size` of each step, by register; never below what is already sampled.
        current_se: Expected once every record already sampled is answered.
        planned_se: Expected with `sizes`.
        floor_se: What would remain if every screened record were reviewed.
        screen_se: The part of that which a larger `review.screen` would remove.
        answers_used: Zero when the plan rests on guessed error rates alone.
        audit_size: The `audit.size` that goes with `sizes`, if there is an audit.
        next_answer: With an audit, the variance that one more answer removes in the `review` and the `audit`.
        doubled: For each of those two, as many answers again, and the variance that they would remove.
        width: Of the present interval, in people.
        ways: What would narrow it, the best first: each one's `name`, `what` it is, and the `width` after it.
        places: For each covariate with wrong values, what more `rows` in an audit of it would do: the `error`
            that they give its median level, and the `error_after`, as shares of the level's people.
    """

    target_se: float
    current_se: float
    planned_se: float
    floor_se: float
    sizes: dict[str, int]
    answers_used: int
    _classes: pd.DataFrame = field(repr=False)
    screen_se: float = 0.0
    audit_size: int | None = None
    next_answer: dict[str, float] = field(default_factory=dict)
    doubled: dict[str, tuple[int, float]] = field(default_factory=dict)
    width: float = 0.0
    ways: Sequence[tuple[str, str, float]] = ()
    places: Sequence[PlaceWay] = ()

    @property
    def reachable(self) -> bool:
        return self.target_se >= self.floor_se

    @property
    def removable_share(self) -> float:
        """The share of the present variance that more review could remove."""
        return 1 - (self.floor_se / self.current_se) ** 2 if self.current_se else 0.0

    def to_pandas(self) -> pd.DataFrame:
        """One row per class: its records, and the reviews sampled, answered and needed."""
        return self._classes.copy()

    def _blocks(self) -> list[Block]:
        return [
            Sentences(self._sentences()),
            Table(formatted(self._classes)),
            *self._narrowing(),
            *self._placing(),
        ]

    def _placing(self) -> list[Block]:
        sentences = [
            f"Wrong values of {each.covariate} give its figures a standard error of about {each.error:.2%}. "
            f"With {each.rows:,} more rows audited for it (audit.covariates), that would be "
            f"{each.error_after:.2%}."
            for each in self.places
        ]
        return [Sentences(sentences)] if sentences else []

    def _narrowing(self) -> list[Block]:
        if not self.ways:
            return []
        best = (
            f"The interval is {self.width:,.0f} people wide. It would be narrowed most by {self.ways[0][1]}."
        )
        table = pd.DataFrame([way[1:] for way in self.ways], columns=["with", "width"])
        return [Sentences([best]), Table(formatted(table))]

    def _sentences(self) -> list[str]:
        more = int((self._classes["needed"] - self._classes["sampled"]).sum())
        sizes = ", ".join(f"{size:,} for {register}" for register, size in self.sizes.items())
        sizes += f", and {self.audit_size:,} for the audit" if self.audit_size else ""
        sentences = [
            f"With the present sample fully answered the standard error is about {self.current_se:,.0f}; "
            f"more {'answers' if self.audit_size else 'review'} could remove {self.removable_share:.0%} of "
            "the variance."
        ]
        if not self.reachable:
            sentences.append(
                f"No review can reach {self.target_se:,.0f}: chance in who is on the registers "
                f"{'and in the screen' if self.screen_se >= 0.5 else 'alone'} gives {self.floor_se:,.0f}."
            )
            if self.screen_se**2 > self.floor_se**2 - self.target_se**2:
                sentences.append("A larger review.screen could, but it draws another sample.")
        if more:
            sentences.append(f"Review sizes of {sizes} ({more:,} more) give about {self.planned_se:,.0f}.")
        else:
            sentences.append(f"The present review sizes ({sizes}) need not be raised.")
        if self.next_answer:
            (better, more_gain), (other, gain) = sorted(self.next_answer.items(), key=lambda item: -item[1])
            sentences.append(
                f"The next answer is worth more in the {better} than in the {other}: it removes "
                f"{more_gain / self.current_se**2:.2%} of the variance, against "
                f"{gain / self.current_se**2:.2%}."
            )
        if self.answers_used:
            sentences.append(f"This rests on the error rates in the {self.answers_used:,} answers so far.")
        else:
            sentences.append("This rests on guessed error rates: plan again once there are answers.")
        return sentences


def plan_sizes(
    counts: LinkageCounts,
    design: pd.DataFrame,
    answers: pd.DataFrame | None,
    sensitivity: pd.DataFrame,
    target_se: float,
    *,
    capture_variance: float = 0.0,
    audit: Forecast | None = None,
    survey: SurveySummary | None = None,
    not_shown_se: Sequence[float] = (),
    measured: Mapping[str, float] | None = None,
) -> ReviewPlan:
    """The fewest reviews, shared as the design shares them, that bring the standard error to `target_se`.

    Args:
        sensitivity: `pattern`, `stratum`, `slope`: how the estimate moves with each cell's count.
        target_se: In people.
        capture_variance: The part of the estimate's variance that no review can remove.
        not_shown_se: By step, the standard error of the missed links whose partner no reviewer is shown.
        measured: The variance that the replicates give the `review` and the `audit`, slips included.
    """
    if not (math.isfinite(target_se) and target_se > 0):
        raise InputError(f"The target standard error must be above zero, not {target_se}.")
    slopes = gradient_table(counts, sensitivity)
    steps: list[StepForecast] = []
    for step, not_shown in zip_longest(counts.steps, not_shown_se, fillvalue=0):
        split, own = sum(each.plausible_missed for each in steps), slopes * table_units(counts, step, survey)
        steps.append(StepForecast(counts, design, answers, step, own, split, not_shown))
    samples = _as_measured(steps, (measured or {}).get("review", 0))
    samples += _as_measured([audit], (measured or {}).get("audit", 0)) if audit else []
    present = [int(each.by_class(0)["sampled"].sum()) for each in samples]
    most = [int(each.by_class(_EVERY_RECORD)["needed"].sum()) for each in samples]

    of_screen = _variance(samples, most)
    allowed = target_se**2 - capture_variance
    if allowed < of_screen:
        allowed = tuning.NEAR_FLOOR**2 * (capture_variance + of_screen) - capture_variance
    sizes = present if _variance(samples, present) <= allowed else _cheapest(samples, present, most, allowed)
    classes = pd.concat(
        [each.by_class(size) for each, size in zip(samples, sizes, strict=True)], ignore_index=True
    )
    gains = [_offer(*each, stride=0.1)[0] for each in zip(samples, present, most, strict=True)]
    twice = [min(2 * size, limit) for size, limit in zip(present, most, strict=True)]
    doubled = {
        name: (
            sum(twice[own]) - sum(present[own]),
            _variance(samples[own], present[own]) - _variance(samples[own], twice[own]),
        )
        for name, own in (("review", slice(len(steps))), ("audit", slice(len(steps), None)))
    }
    return ReviewPlan(
        doubled=doubled,
        target_se=target_se,
        current_se=math.sqrt(capture_variance + _variance(samples, present)),
        planned_se=math.sqrt(capture_variance + _variance(samples, sizes)),
        floor_se=math.sqrt(capture_variance + of_screen),
        screen_se=math.sqrt(of_screen),
        sizes={step.classes.register: size for step, size in zip(steps, sizes, strict=False)},
        answers_used=int(classes["answered"].sum()),
        audit_size=sizes[-1] if audit else None,
        next_answer={"review": max(gains[:-1]), "audit": gains[-1]} if audit else {},
        _classes=classes,
    )


def _as_measured(samples: Sequence[Forecast], measured: float) -> list[Forecast]:
    """Scales forecasts up to the variance measured, as they ignore slips. Manual: method.md#planning"""
    tallies = [each.by_class(0)[["answered", "sampled"]].sum() for each in samples]
    if any(tally["answered"] < tuning.NEARLY_ALL_ANSWERED * tally["sampled"] for tally in tallies):
        return list(samples)
    floor = _variance(samples, [_EVERY_RECORD] * len(samples))
    removable = _variance(samples, [int(tally["answered"]) for tally in tallies]) - floor
    if not 0 < removable < measured - floor:
        return list(samples)
    return [_Scaled(each, (measured - floor) / removable) for each in samples]


def _variance(samples: Sequence[Forecast], sizes: list[int]) -> float:
    return sum(each.variance(size) for each, size in zip(samples, sizes, strict=True))


def _offer(sample: Forecast, size: int, most: int, stride: float) -> tuple[float, int]:
    """The variance that each answer of the next stride removes, and the size after it."""
    larger = min(math.ceil(size * (1 + stride)), most)
    return (sample.variance(size) - sample.variance(larger)) / max(larger - size, 1), larger


def _cheapest(steps: list[Forecast], present: list[int], most: list[int], allowed: float) -> list[int]:
    """Grow the step whose next reviews remove most variance each, in ever finer strides."""
    sizes = list(present)
    for stride in (0.5, 0.1, 0.02):
        enough = list(sizes)
        while _variance(steps, enough) > allowed:
            sizes = list(enough)
            offers = []
            for position, (step, size) in enumerate(zip(steps, sizes, strict=True)):
                gain, larger = _offer(step, size, most[position], stride)
                if larger > size:
                    offers.append((gain, position, larger))
            _, position, larger = max(offers)
            enough[position] = larger
        # Back off a stride everywhere, so that the finer pass can share the last reviews better.
        sizes = [max(int(size / (1 + stride)), least) for size, least in zip(enough, present, strict=True)]
    return enough
