"""What stands between a run's figure and its publication."""

from dataclasses import replace

from undercount.correction.link_quality import decoy_warnings
from undercount.doubts import Doubt
from undercount.estimation.result.run_figures import RunFigures
from undercount.registers.profile.levels import UNSHARED, level_warnings
from undercount.runs.context import Run
from undercount.runs.release.verdict import by_effect, give_verdict, merged
from undercount.schemas.release import Release

_UNCORRECTED = "This estimate is NOT corrected for linkage error, and missed links make it too high."
_UNAUDITED = (
    "The audit has too few answers yet, so this estimate still counts people who have died or left. "
    "Have audit/audit.html answered."
)
_UNMEASURED = (
    "Over-coverage was not measured: people who have died or left but are still on a register count as "
    "residents, and make the figure too high."
)
_TWO_REGISTERS = (
    "Two registers cannot show whether they miss the same people, so the number on neither rests on an "
    "assumption that nothing here tests."
)


def with_verdict(run: Run, figures: RunFigures, people_per_link: float) -> RunFigures:
    """Adds `release`, and puts the run's warnings beside the fit's, in order of their effect."""
    stored = [warning for task in run.receipts for warning in _warnings_of(run, task)]
    if any(isinstance(each, Doubt) and each.code == "derived-register" for each in stored):
        # Decoys mislead among copied records, and the reviewers are not to blame for that.
        stored = [each for each in stored if each not in decoy_warnings(figures.steps)]
    stored = [each for each in stored if each not in _settled(run, figures)]
    own = merged([*_unanswered(run, people_per_link), *stored], run.config.names)
    warnings = by_effect([*own, *figures.warnings])
    # These have lines of their own in the summary and the report, so they are no `warnings` too.
    again, others = _second_looks(run, figures), _assumptions(run)
    release = give_verdict([*warnings, *again.values(), *others], figures.se, run.config.accept)
    return replace(figures, warnings=warnings, release=replace(release, awaits=_awaited(run, release, again)))


def _warnings_of(run: Run, task: str) -> list[str]:
    """Warnings of unshared levels are made anew, as they depend on `covers` and the classes do not."""
    stored = run.receipts[task].warnings
    if task != "classes":
        return list(stored)
    return [*level_warnings(run.layout, run.facts), *(w for w in stored if not w.startswith(UNSHARED))]


def _settled(run: Run, figures: RunFigures) -> list[str]:
    """The warnings of records that agree throughout, where as many duplicates were taken out."""
    removed = {
        each.register: each.estimate + 3 * each.se for each in figures.duplicates or [] if each.removed
    }
    return [
        warning
        for position, name in enumerate(run.config.names)
        for warning in run.receipts[f"prepare-{position}"].warnings
        if isinstance(warning, Doubt) and warning.code == "duplicates"
        # It counts pairs, and a person's three records make three.
        if (warning.people or 0) <= 1.5 * removed.get(name, -1)
    ]


def _unanswered(run: Run, people_per_link: float) -> list[Doubt]:
    weights, doubts = run.weighted, []
    if weights.awaiting:
        doubts.append(Doubt("review", f"{_UNCORRECTED} Have review/review.html answered."))
    elif weights.correction == "none":
        doubts.append(Doubt("uncorrected", f"{_UNCORRECTED} Remove `correction: none`, and review a sample."))
    if weights.audit and weights.audit.awaiting:
        doubts.append(Doubt("audit", _UNAUDITED))
    for check, records in (weights.still_open or {}).items():
        text = (
            f"Some of the {check}'s new tasks have no answer. They are not like the tasks whose answers were "
            f"carried over, so those cannot stand in for them. Have {check}/{check}.html finished."
        )
        doubts.append(
            Doubt("review" if check == "review" else "audit", text, records * max(people_per_link, 1))
        )
    return doubts


def _second_looks(run: Run, figures: RunFigures) -> dict[str, Doubt]:
    """Nobody will answer those of a simulated check."""
    reaches = {}
    if not run.config.review.truth:
        reaches["review"] = figures.second_look_range
    if figures.audit and figures.audit.source != "truth":
        reaches["audit"] = figures.audit.second_look_range
    doubts = {}
    for check, reach in reaches.items():
        if reach:
            people = max(abs(end - figures.estimate) for end in reach)
            text = (
                f"The {check}'s second look is open, and could move the figure by "
                f"{people / figures.estimate:.2%}. Have {check}/second_look.html answered."
            )
            doubts[check] = Doubt("second-look", text, people)
    return doubts


def _assumptions(run: Run) -> list[Doubt]:
    config, doubts = run.config, []
    truths: dict[str, object] = {"review.truth": config.review.truth}
    if config.audit:
        truths |= {"audit.truth": config.audit.truth, "audit.true_values": config.audit.true_values}
    if keys := [key for key, truth in truths.items() if truth]:
        simulated = dict.fromkeys(key.split(".")[0] for key in keys)
        text = (
            f"The answers of the {' and the '.join(simulated)} are simulated from a truth column. "
            f"Remove {' and '.join(keys)}, and have people answer."
        )
        doubts.append(Doubt("simulated", text))
    if not config.audit:
        advice = "" if "overcoverage" in config.accept else " Add `audit: {}` to the configuration."
        doubts.append(Doubt("overcoverage", _UNMEASURED + advice))
    if (
        len(config.registers) == 2
        and not config.survey
        and str(config.estimation.dependence or "auto").lower() == "auto"
    ):
        advice = " Add a third register or a survey, or state `estimation.dependence`."
        text = _TWO_REGISTERS if "dependence" in config.accept else _TWO_REGISTERS + advice
        doubts.append(Doubt("dependence", text))
    return doubts


def _awaited(run: Run, release: Release, again: dict[str, Doubt]) -> list[str] | tuple[()]:
    codes = {blocker.code for blocker in release.blockers}
    first = [
        check for check in ("review", "audit") if check in codes and not getattr(run.config, check).truth
    ]
    return [*first, *(f"{check}/second_look" for check in again if "second-look" in codes)] or ()
