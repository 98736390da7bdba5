"""From two runs to their change, with its standard error and its interval."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from undercount.change.accounts import accounts
from undercount.change.methods import by_model, by_software, has_same_settings
from undercount.change.people import Persistence, persistence, unchanged
from undercount.change.samples import Shared, shared_error, with_effects
from undercount.change.year import Domain, Year
from undercount.estimation.intervals.variance import normal_quantile
from undercount.estimation.result.figures import Variance
from undercount.schemas.change import Account, Change, Difference, MarginChange, SharedError

_REPLICATED = [
    name for name in Variance.__dataclass_fields__ if name not in ("capture", "review_share", "replicates")
]
_TINY = 1e-12


def compare(old: Year, new: Year, transitions: pd.DataFrame | None = None) -> Change:
    """`transitions` are those from `old` to `new`, if one of them follows the other."""
    domains = [domain for domain in new.domains if domain in old.domains]
    if transitions is None and _has_same_rows(old, new):
        transitions = unchanged(new)
    people = Persistence(np.zeros(len(domains)), np.ones(len(domains)), np.zeros(len(domains)))
    if transitions is not None:
        people = persistence(old, new, transitions, domains)
    if (old.figures.survey or new.figures.survey) and not _has_same_rows(old, new):
        # Another survey misses other people.
        people = people._replace(capture=np.zeros(len(domains)), unobserved=np.zeros(len(domains)))
    sources = _sources(old, new, domains, people, knows_people=transitions is not None)
    se = np.sqrt(sum(variance for variance, _ in sources.values()))

    software, *refitted = by_software(old, new)
    method = by_model(refitted[0], refitted[1], domains)
    of_methods: dict[Account, float] = {"model": 0.0, "settings": 0.0, "software": software}
    of_methods["model" if has_same_settings(old, new) else "settings"] = float(method[0])
    method[0] += software
    reach = _reach(old, new, domains, se, people.unobserved)
    # The interval also holds the change that the same method would have given.
    reach += np.maximum(np.column_stack([method, -method]), 0)

    whole, *parts = (
        _difference(old, new, *each) for each in zip(domains, se.tolist(), reach.tolist(), strict=True)
    )
    return Change(
        **vars(whole),
        level=new.figures.level,
        margins=[
            MarginChange(
                **vars(part), levels=_in_order(domain, new), old_observed=old.domains[domain].observed
            )
            for domain, part in zip(domains[1:], parts, strict=True)
        ],
        accounts=accounts(old, new, transitions, of_methods),
        variance={
            name: SharedError(variance=float(variance[0]), independent=float(apart[0]))
            for name, (variance, apart) in sources.items()
            if apart[0] > 1e-6
        },
        changed_settings=[
            key for key in {**old.settings, **new.settings} if old.settings.get(key) != new.settings.get(key)
        ],
        assumptions=list(_assumptions(old, new, len(domains), knows_people=transitions is not None)),
        old_is_ready=old.is_ready,
        new_is_ready=new.is_ready,
        old_least_overlap=_least_overlap(old),
    )


def _has_same_rows(old: Year, new: Year) -> bool:
    if not (old.counts and new.counts and old.links and old.links == new.links):
        return False
    return old.counts.strata.equals(new.counts.strata) and old.counts.rows.equals(new.counts.rows)


def _sources(
    old: Year, new: Year, domains: list[Domain], people: Persistence, *, knows_people: bool
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each source of error, by domain: the variance of the change, and the sum of the runs' own.

    Manual: years.md#the-error-of-the-change
    """
    capture, replicated, added = np.stack([year.variances(domains) for year in (old, new)], axis=1)
    own = np.array([[getattr(year.figures.variance, name) for name in _REPLICATED] for year in (old, new)])
    parts = own / np.maximum(own.sum(axis=1, keepdims=True), _TINY)
    is_repeat = float(_has_same_rows(old, new) and old.seed == new.seed)
    sources = {"capture": (capture, people.capture), "other": (added, np.zeros(len(domains)))}
    for n, name in enumerate(_REPLICATED):
        shared = Shared(is_repeat, is_repeat)
        if name in ("review", "audit"):
            shared = _shared_by(name, old, new, (own[0, n], own[1, n]))
        # A margin also depends on where the unsampled errors lie, and on who has moved in or out of it.
        cancelling = min(shared) * people.staying if knows_people else np.zeros(len(domains))
        cancelling[0] = shared.total
        sources[name] = (replicated * parts[:, [n]], cancelling)
    return {
        name: (
            np.maximum((1 - share) * both.sum(axis=0), np.ptp(np.sqrt(both), axis=0) ** 2),
            both.sum(axis=0),
        )
        for name, (both, share) in sources.items()
    }


def _shared_by(check: str, old: Year, new: Year, variances: tuple[float, float]) -> Shared:
    before, after = getattr(old, check), getattr(new, check)
    if before is None or after is None or old.seed != new.seed:
        return Shared()
    return shared_error(
        with_effects(before, old.pattern_slopes), with_effects(after, new.pattern_slopes), variances
    )


def _reach(old: Year, new: Year, domains: list[Domain], se: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """By domain, the distances to the two limits. `lasting` is the share of the unobserved who stay so.

    Manual: years.md#the-interval
    """
    z = normal_quantile(new.figures.level)

    def halves(year: Year, kind: str) -> np.ndarray:
        sizes = [year.domains[domain] for domain in domains]
        reach = np.abs([np.subtract(getattr(size, kind), size.estimate) for size in sizes])
        return reach * z / normal_quantile(year.figures.level)

    whole, measured = (
        np.array([halves(year, kind) for year in (old, new)]) for kind in ("interval", "sampling_interval")
    )
    normal = z**2 * np.array([old.domains[d].se ** 2 + new.domains[d].se ** 2 for d in domains])
    # As much wider than a normal interval as the choice of model made the runs' own.
    stretch = np.sqrt(np.maximum((measured.mean(axis=2) ** 2).sum(axis=0) / np.maximum(normal, _TINY), 1))
    before, after = np.sqrt(np.maximum(whole**2 - measured**2, 0))
    common = np.maximum(after - before, (before - after)[:, ::-1])
    if old.figures.lists != new.figures.lists:
        lasting = np.zeros(len(domains))
    renewed = (1 - lasting[:, None]) * np.hypot(after, before[:, ::-1])
    reach = np.hypot((z * se * stretch)[:, None], np.maximum(common, renewed))
    if old.figures.known or new.figures.known:
        return np.maximum(reach, np.hypot(whole[1], whole[0][:, ::-1]))
    return reach


def _difference(old: Year, new: Year, domain: Domain, se: float, reach: list[float]) -> Difference:
    before, after = old.domains[domain], new.domains[domain]
    change = after.estimate - before.estimate
    return Difference(
        old=before.estimate,
        new=after.estimate,
        change=change,
        se=se,
        interval=(change - reach[0], change + reach[1]),
        independent_se=float(np.hypot(before.se, after.se)),
    )


def _in_order(domain: Domain, year: Year) -> dict[str, str]:
    return dict(sorted(domain, key=lambda level: year.figures.covariates.index(level[0])))


def _least_overlap(year: Year) -> float:
    columns = year.columns
    tables = [columns.counts] if columns.uncorrected is None else [columns.counts, columns.uncorrected]
    people = np.concatenate([np.bincount(columns.patterns, each) for each in tables])
    return float(people[people > 1e-6].min())


def _assumptions(old: Year, new: Year, compared: int, *, knows_people: bool) -> Iterator[str]:
    before, after = old.figures, new.figures
    if not knows_people:
        yield (
            "Neither run follows the other, so it is not known who is in both. Who is on which register, and "
            "any dependence between the registers, are taken to be independent between the runs. That "
            "overstates the error."
        )
    elif before.lists == after.lists:
        yield (
            "Dependence between the registers that no table can show is taken to be the same in both runs, "
            "except among the unobserved people who are new."
        )
    for check in ("review", "audit"):
        lacking = getattr(old, check) is None or getattr(new, check) is None
        if (
            getattr(before.variance, check)
            and getattr(after.variance, check)
            and (lacking or old.seed != new.seed)
        ):
            why = "a folder does not hold its answers record by record" if lacking else "their seeds differ"
            yield f"The two {check}s are taken to be independent, as {why}."
    if before.lists != after.lists:
        yield "The runs have different registers, so part of the change is one in who can be seen."
    if (before.overcoverage is None) != (after.overcoverage is None):
        yield "Only one run took non-residents out, so that account is no change in the population."
    if (before.correction == "none") != (after.correction == "none"):
        yield "Only one run is corrected for linkage error, so that account is no change in the population."
    if before.known or after.known:
        yield "The interval takes the errors of the outside figures to be independent between the runs."
    if left_out := len(old.domains) + len(new.domains) - 2 * compared:
        yield f"{left_out:,} margins are in only one of the runs, and are left out."
