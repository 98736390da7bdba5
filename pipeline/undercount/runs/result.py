"""What a run gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

from undercount.change.result import in_words
from undercount.display import Block, Facts, Sentences, Table, formatted, warning_lines
from undercount.doubts import Assumed
from undercount.errors import UndercountError
from undercount.estimation.result.accessors import Shortcuts
from undercount.estimation.result.run_figures import RunFigures
from undercount.schemas.places import uncompared
from undercount.schemas.step_summaries import GivenQuality, StepQuality

_SOURCES = {
    "truth": "simulated from the truth column",
    "identifier": "from an identifier",
    "people": "by people",
}
_PLACED = {
    "registers": "moved by what the registers tell",
    "from": "`from` is followed, and the intervals allow for them",
    "audit": "moved by the audit's values",
    "survey": "moved by the survey's values",
    "audit and survey": "moved by the audit's and the survey's values",
}
_STEP_COLUMNS = ["register", "links", "reviewed", "precision", "recall"]


@dataclass(frozen=True, repr=False)
class RunResult(Shortcuts):
    """`status` is complete, awaiting-review (or the audit), or partial after a single stage.

    The files are in `folder`. A complete run is not always fit to publish: `ready` says whether it is.
    The figures are those of estimate.json. While answers are awaited they are not corrected.
    """

    status: str
    folder: str
    _figures: dict[str, Any] | None
    _awaited: tuple[str, ...] = ()

    _more_tables = ("steps", "registers", "weights", "estimators", "scenarios")

    @cached_property
    def figures(self) -> RunFigures:  # type: ignore[override]
        if self._figures is None:
            raise UndercountError(f"the run in {self.folder} has not reached its estimate yet")
        return RunFigures.from_dict(self._figures)

    @property
    def ready(self) -> bool:
        """If not, `to_dict()["release"]["blockers"]` says why."""
        return bool(self._figures and self.figures.release and self.figures.release.ready)

    def __repr__(self) -> str:
        return f"RunResult({self.status}, {self.folder!r})"

    def _blocks(self) -> list[Block]:
        if self._figures is None:
            return [Sentences(self._next_steps([]))]
        steps = formatted(self.to_pandas("steps")[_STEP_COLUMNS], precision=".4f", recall=".4f")
        facts = Facts(self._headlines() + self._coverage_lines())
        closing = Sentences(self._verdict() + self._next_steps(self.figures.steps))
        remarks = self._remarks()
        return [facts, Table(steps), *([Sentences(remarks)] if remarks else []), closing]

    def _verdict(self) -> list[str]:
        release = self.figures.release
        assert release
        lines = ["Fit to publish." if release.ready else "NOT fit to publish:"]
        lines += [f"  [{each.code}] {each.message}" for each in release.blockers]
        assumed = [each.code for each in release.blockers if each.code in get_args(Assumed)]
        # Until the answers are in, a doubt may be of their lack.
        if assumed and not release.awaits:
            codes = ", ".join(sorted([*release.accepted, *assumed]))
            lines.append(f"What cannot be mended, the office can take upon itself: `accept: [{codes}]`.")
        return lines + [f"Accepted [{each.code}]: {each.message}" for each in release.assumptions]

    def _headlines(self) -> list[tuple[str, str]]:
        figures, model = self.figures, self._model_spelled_out
        lower, upper = self.interval
        spread = f"{100 * figures.level:g}% interval {lower:,.0f} to {upper:,.0f}, se {self.se:,.0f}"
        lines = [("Observed", f"{figures.observed:,.0f}")]
        if figures.correction == "none":
            lines += [("UNCORRECTED", f"{self.estimate:,.0f} ({spread})"), ("Model", model)]
            if first := figures.provisional:
                basis = (
                    f"if the review finds the {first.missed_links:,.0f} missed links that the decoys suggest"
                )
                lines.append(("Provisional", f"{first.estimate:,.0f} {basis}; not for publication"))
            return lines
        if self.uncorrected is not None:
            lines.append(("Uncorrected", f"{self.uncorrected:,.0f}"))
        share, review = figures.variance.review_share, figures.review
        lines += [
            ("Corrected", f"{self.estimate:,.0f} ({spread})"),
            ("Model", f"{model}, correction {figures.correction}"),
            (
                "Review",
                f"answers {_SOURCES[review.source]}; more review could remove {share:.0%} of the variance",
            ),
        ]
        if review.carried:
            lines.append(("Answers", str(review.carried)))
        if figures.change:
            lines.append(("Change", f"{in_words(figures.change)} since the run before"))
        if review.simulated:
            lines.append(("Simulated", f"a reviewer who {review.simulated}"))
        if reviewers := review.reviewers:
            overlooks, accepts = reviewers.slips["overlooks"], reviewers.slips["accepts"]
            text = (
                f"overlook {overlooks.rate:.1%} (se {overlooks.se:.1%}), wrongly accept {accepts.rate:.1%} "
            )
            text += f"(se {accepts.se:.1%})"
            if reviewers.agreement is not None:
                text += (
                    f"; agree on {reviewers.agreement:.0%} of {reviewers.looked_twice:,} records seen twice"
                )
            lines.append(("Reviewers", text))
        if (again := review.second_look) and (reach := figures.second_look_range):
            lines.append(("Second look", _could_move(again.waiting, "records", "review", reach)))
        if unsure := review.unsure:
            ways = (
                f"{'none' if n is None else format(n, ',.0f')} {way.replace('_', ' ')}"
                for way, n in unsure.items()
            )
            lines.append(
                ("Unsure", f"{review.answers['unsure']:,} records, which give " + " and ".join(ways))
            )
        return lines

    def _coverage_lines(self) -> list[tuple[str, str]]:
        figures, lines = self.figures, []
        if survey := figures.survey_design:
            text = f"{survey.respondents:,} respondents in {survey.clusters:,} clusters"
            lines.append(
                (
                    "Survey",
                    f"{text}; its design gives {figures.variance.survey / self.se**2:.0%} of the variance",
                )
            )
        if (audit := figures.audit) and not audit.awaiting:
            text = f"{audit.answered:,} rows, with answers {_SOURCES[audit.source]}; more could remove "
            lines.append(("Audit", f"{text}{figures.variance.audit / self.se**2:.0%} of the variance"))
            if audit.simulated:
                lines.append(("Simulated", f"an auditor who {audit.simulated}"))
            if reach := audit.unresolved_range:
                ways = f"{reach[0]:,.0f} as ghosts and {reach[1]:,.0f} as residents"
                lines.append(("Unresolved", f"{audit.unresolved:,} rows, which give {ways}"))
            if reach := audit.second_look_range:
                lines.append(("Second look", _could_move(audit.second_look, "rows", "audit", reach)))
        if removed := [each for each in figures.duplicates or [] if each.removed]:
            found = (f"{each.estimate:,.0f} (se {each.se:,.0f}) in {each.register}" for each in removed)
            lines.append(("Duplicates", f"taken out: {', '.join(found)}"))
        return lines + self._place_lines() + self._assumption_lines

    def _place_lines(self) -> list[tuple[str, str]]:
        if (found := self.figures.disagreement) is None:
            return []
        placed, lines = self.figures.places or [], []
        for name in dict.fromkeys(each.covariate for each in found if each.differ):
            pairs = (f"{e.share:.2%} ({', '.join(e.registers)})" for e in found if e.covariate == name)
            lines.append(("Disagreement", f"{name}: {', '.join(pairs)}"))
        if found and not lines:
            lines.append(("Disagreement", "none: linked records have the same covariates"))
        for each in placed:
            wrong = f"{each.wrong:.2%} (se {each.wrong_se:.2%}) of first values are wrong"
            lines.append(("Placed", f"{each.covariate}: {wrong}; {_PLACED[each.basis]}"))
        if unknown := uncompared(self.figures.covariates, found, placed):
            text = "no second value shows how often it is wrong, which only audit.covariates can tell"
            lines.append(("Not compared", f"{', '.join(unknown)}: {text}"))
        return lines

    def _remarks(self) -> list[str]:
        figures, remarks = self.figures, []
        for register in figures.registers:
            if register.records < register.rows_read:
                totals = f", {register.removed_as_totals:,} were totals" if register.removed_as_totals else ""
                merged = "a person's rows of other dates" if register.reach else "duplicates"
                remarks.append(
                    f"{register.name}: of {register.rows_read:,} rows, the filter removed "
                    f"{register.removed_by_filter:,}{totals} "
                    f"and {register.merged_as_duplicates:,} were {merged}."
                )
        if night := figures.night:
            remarks.append(
                f"Not residents on {night.date}: {night.left:,} people had died or left, "
                f"{night.arrived_later:,} arrived later and {night.born_later:,} were born later."
            )
            if night.allowance:
                remarks.append(
                    f"The estimate allows for {night.allowance:,.0f} (se {night.allowance_se:,.0f}) more "
                    "among people whom no history covers."
                )
        remarks += [_given_links(step, step.given) for step in figures.steps if step.given]
        if scope := figures.scope:
            remarks.append(f"The scope removed {scope.removed:,} rows of the combined file.")
        remarks += [
            f"{each.register}: the answers alone cannot exclude that {each.rate:.2%} of the sure links are "
            f"false, which would add {each.change:,.0f} people."
            for each in figures.hidden_false_links or []
        ]
        remarks += [
            f"{step.register}: the estimate allows for {step.partners_not_shown:,.0f} (se "
            f"{step.partners_not_shown_se:,.0f}) partners that the search did not show."
            for step in figures.steps
            if step.partners_not_shown
        ]
        if figures.awaiting_review:
            remarks += [
                f"{step.register}: the decoys cannot be trusted, as {step.screen.doubt}."
                for step in figures.steps
                if step.screen and step.screen.doubt
            ]
        assert figures.release
        return remarks + warning_lines(text for text in figures.warnings if not figures.release.states(text))

    def _next_steps(self, steps: list[StepQuality]) -> list[str]:
        remarks, waiting = [], ", ".join(step.register for step in steps if not step.reviewed)
        for work in self._awaited:
            check, _, again = work.partition("/")
            what = (
                f"{check}'s second look"
                if again
                else f"review of {waiting}"
                if waiting and check == "review"
                else check
            )
            page, sheet = (again, again) if again else (check, "tasks")
            remarks += [
                f"Waiting for the {what}. Next:",
                f"  1. Answer {self.folder}/{check}/{page}.html in a browser, or fill in {sheet}.csv "
                "beside it.",
                f"  2. Run this again with that file, and all earlier ones, under {check}.answers: in the "
                f"configuration, or by --set {check}.answers=FILE.",
            ]
        return [*remarks, f"Results are in {self.folder}"]


def _given_links(step: StepQuality, given: GivenQuality) -> str:
    text = f"{step.register}: {given.links:,} of its {step.links:,} links were made elsewhere"
    if given.precision is None:
        return f"{text}."
    return f"{text}. Their precision is {given.precision:.4f} (se {given.precision_se:.4f})."


def _could_move(waiting: int, what: str, check: str, reach: tuple[float, float]) -> str:
    return (
        f"{waiting:,} {what} wait in {check}/second_look.html; their answers could move the "
        f"figure to between {reach[0]:,.0f} and {reach[1]:,.0f}"
    )
