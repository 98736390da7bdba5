"""How large the review must be, for a run that is linked."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from undercount.config import load_config
from undercount.config.loading import ConfigSource, Overrides
from undercount.config.sections import Audit
from undercount.errors import InputError, whole_number
from undercount.estimation.result.run_figures import RunFigures
from undercount.files.stored import ESTIMATE_FILE
from undercount.planning.audit_forecast import AuditForecast
from undercount.planning.narrowing import ways_to_narrow
from undercount.planning.place_forecast import forecast_places
from undercount.planning.review_forecast import gradient_table
from undercount.planning.sample_sizes import ReviewPlan, plan_sizes
from undercount.runs.opening import default_folder, open_run
from undercount.runs.runner import execute
from undercount.runs.stages.audit import DESIGN, WHOLE_DESIGN
from undercount.runs.stages.estimate import fit_table, slopes_and_variance
from undercount.runs.stages.place import gather_evidence
from undercount.runs.stages.review import read_design
from undercount.runs.stages.weight import ANSWERS

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_USUAL_SURVEY = 20_000


def plan_review(
    config: ConfigSource,
    target_se: float | str,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    spark: "SparkSession | None" = None,
    frames: Mapping[str, Any] | None = None,
    survey_size: int | None = None,
    known_se: float | str = "0.3%",
) -> ReviewPlan:
    """The answers that each step, the audit and each class need for a standard error of `target_se`.

    The target is a number of people, or a share of the estimate such as "0.2%". The run is first brought up
    to its table, so the plan uses the answers so far. It also says what would narrow the interval most: more
    answers, a survey of `survey_size` people (20,000, or a tenth of a small population), or an outside total
    with the error `known_se`. The other arguments are those of `run`.

    >>> plan = undercount.plan_review("config.yaml", "2%", "out")
    >>> plan.reachable and plan.planned_se <= plan.target_se
    True
    """
    target, of_known = _people("--target-se", target_se), _people("--known-se", known_se)
    if survey_size is not None:
        whole_number("--survey-size", survey_size, least=1)
    with open_run(load_config(config, overrides), out or default_folder(config), spark, frames) as run:
        execute(run, first="prepare", last="tabulate", figure_only=True)
        # To choose the model again takes minutes on a national table.
        stored = (
            RunFigures.from_dict(run.folder.read_json(ESTIMATE_FILE)) if "estimate" in run.receipts else None
        )
        chosen = {"model": stored.model} if stored else {}
        estimate, (counts, design) = fit_table(run, interval="lognormal", **chosen), read_design(run)
        slopes, variance = slopes_and_variance(run, estimate, counts)
        answers, weighted, audit = run.read_table(ANSWERS), run.weighted, None
        if weighted.audit:
            classes = run.read_table(WHOLE_DESIGN if run.layout.asked_covariates else DESIGN)
            audit = AuditForecast(counts, classes, weighted.audit, gradient_table(counts, slopes))
        rows = int(audit.sampled.sum()) if audit else Audit().size
        evidence = gather_evidence(run)[0] if "place" in run.receipts else []
        places = [way for each in evidence if (way := forecast_places(each, int(rows), run.config.seed))]
    # A second look that is still to come will remove some of the variance.
    measured = {
        "review": 0 if weighted.review.second_look else variance.review,
        "audit": 0 if weighted.audit and weighted.audit.second_look else variance.audit,
    }
    plan = plan_sizes(
        counts,
        design,
        answers if answers["true_pattern"].notna().any() else None,
        slopes,
        target(estimate.estimate),
        capture_variance=variance.capture + variance.survey + variance.duplicates + variance.night,
        audit=audit,
        survey=weighted.survey,
        not_shown_se=[step.partners_not_shown_se or 0 for step in weighted.steps],
        measured=measured,
    )
    figures = stored or estimate.figures
    more = survey_size or min(_USUAL_SURVEY, math.ceil(figures.estimate / 10))
    respondents = weighted.survey.respondents if weighted.survey else 0, more
    ways = ways_to_narrow(figures, variance, plan.doubled, respondents, of_known(figures.estimate))
    return replace(plan, width=figures.interval[1] - figures.interval[0], ways=ways, places=places)


def _people(flag: str, given: float | str) -> Callable[[float], float]:
    """From the estimate to a standard error in people."""
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        raise InputError(f"{flag}: give a number of people, or a share like 0.2%, not {text!r}") from None
    if not 0 < value < math.inf:
        raise InputError(f"{flag}: the standard error must be above zero, not {text}")
    return lambda estimate: value / 100 * estimate if text.endswith("%") else value
