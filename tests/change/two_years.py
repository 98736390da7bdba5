"""Two years of one population, person by person, through the product's designs, correction, fit and diff.

Only the linker, the screen's scores and the hashes are played. Answers are simulated, and always right.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from undercount.change.comparison import compare
from undercount.change.samples import audit_findings, review_findings
from undercount.change.year import Year
from undercount.clerical.review.inherited import EarlierReview, inherit
from undercount.correction.tabulation import cell_slopes, tabulate
from undercount.correction.variants import with_variants
from undercount.correction.weights import correct_counts
from undercount.estimation import fit
from undercount.estimation.table.stored import own_table
from undercount.overcoverage.audit.findings import weigh_audit
from undercount.overcoverage.audit.sample_design import classes_of, design_audit
from undercount.overcoverage.audit.subtraction import subtract_ghosts
from undercount.planning.error_sources import deviations_by_source, variance_by_source
from undercount.review.design.decoys import SCORES
from undercount.review.design.earlier_design import EarlierDesign
from undercount.review.design.sample_design import design_sample
from undercount.review.design.screen_design import screen_rates
from undercount.schemas.bands import NOT_SCREENED
from undercount.schemas.counts import LinkageCounts, Screen
from undercount.schemas.tables import NO_BAND, NO_CLASS
from undercount.schemas.verdicts import NO_RECORD
from undercount.studies.simulate.screening import BANDS, USUAL

NAMES, REGIONS = ("A", "B", "C"), pd.DataFrame({"region": list("nesw")}, dtype=object)
_LOGITS, _BY_REGION = np.array([2.2, 1.2, 0.4]), np.array([0.4, 0.0, -0.2, -0.6])
_CELL = ["step", "observed", "band", "stratum"]
_BANDS = sorted({band for shares in BANDS.values() for band in shares})


@dataclass(frozen=True)
class Setting:
    """Shares are of a year.

    Attributes:
        redrawn: The chance that it is decided anew whether a person is on a register.
        changed: The records that change, and are linked afresh. A move changes all of a person's.
        worse: A factor on the missed links among the second year's new and changed records.
        ghosts: Non-residents on the first register, of whom a quarter are replaced each year.
        spread: The standard deviation between people of the logit of being on any register.
    """

    people: int = 50_000
    turnover: float = 0.03
    moves: float = 0.05
    changed: float = 0.02
    redrawn: float = 0.02
    missed: float = 0.02
    falsely: float = 0.01
    worse: float = 1.0
    ghosts: float = 0.0
    spread: float = 0.0
    reviews: int = 500
    audited: int = 1000
    model: str = "(A + B + C) * region"


SETTINGS = {
    "steady": Setting(),
    "restless": Setting(redrawn=0.25, changed=0.15, worse=2.0),
    "dependent": Setting(spread=0.7, model="bic"),
    "ghosts": Setting(ghosts=0.03),
}


def lives(setting, random):
    """Each year's people. Arrays are by person, or by person and register."""
    size = round(setting.people * (1 + 1.3 * setting.turnover + 1.25 * setting.ghosts))
    place = np.arange(size) / setting.people
    habit = random.normal(0, setting.spread, (size, 1))

    def drawn(worse):
        u = random.random((5, size, 3))
        return {
            "luck": u[0],
            "missed": u[1] < worse * setting.missed,
            "false": u[2] < setting.falsely,
            "band": u[3],
            "score": u[4],
            "version": random.integers(2**60, size=(size, 3)),
        }

    region = random.integers(4, size=size)
    first = drawn(1) | {"region": region, "lot": random.integers(2**59, size=(size, 3)) * 8 + [0, 1, 2]}
    moved = random.random(size) < setting.moves
    later = np.where(moved, random.integers(4, size=size), region)
    again, redrawn = drawn(setting.worse), random.random((size, 3)) < setting.redrawn
    # A mover's chances become those of the new region, so that the model holds in both years.
    first["on"], on = (
        luck < 1 / (1 + np.exp(-_LOGITS - _BY_REGION[where, None] - habit))
        for luck, where in ((first["luck"], region), (np.where(redrawn, again["luck"], first["luck"]), later))
    )
    arrived = (place >= 1) & (place < 1 + 1.3 * setting.turnover)
    changed = (random.random((size, 3)) < setting.changed) | (moved | arrived)[:, None] | ~first["on"]
    second = (
        first
        | {name: np.where(changed, again[name], first[name]) for name in again}
        | {"on": on, "region": later}
    )
    ghost = (place - 1 - 1.3 * setting.turnover) / max(setting.ghosts, 1e-12)
    hosts = random.permutation(size)
    for year, resident, gone in (
        (first, place < 1, (ghost >= 0) & (ghost < 1)),
        (second, (place >= setting.turnover) & (ghost < 0), ghost >= 0.25),
    ):
        gone = gone & (setting.ghosts > 0)
        year |= {"resident": resident, "host": hosts}
        year["on"] = (year["on"] & resident[:, None]) | (gone[:, None] & [True, False, False])
    return first, second


def _uniform(lots, purpose):
    mixed = (np.asarray(lots).astype(np.uint64) + np.uint64(purpose)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) / 2.0**53


def _chosen(shares, u):
    return np.searchsorted(np.cumsum(shares) / np.sum(shares), u)


def link(year):
    """The rows, numbered by the person and register that began them, and the records of the later steps."""
    on, people = year["on"], np.arange(len(year["on"]))
    own_row, pattern = np.where(on[:, 0], 3 * people, -1), np.zeros(on.size, np.int64)
    pattern[own_row[on[:, 0]]] = 1
    steps = []
    for step in (1, 2):
        here, true, host = on[:, step], on[:, :step] @ (1 << np.arange(step)), year["host"]
        linked = here & (true > 0) & ~year["missed"][:, step]
        false = here & (true == 0) & year["false"][:, step] & on[host, 0] & ~on[host, 1:].any(axis=1)
        row = np.select([linked, false], [own_row, 3 * host], 3 * people + step)
        outcome = np.select([linked, false, true > 0], [3, 2, 1], 0)
        band = np.zeros(len(on), int)
        for number, name in enumerate(("new", "missed", "false", "correct")):
            shares = [BANDS[name].get(each, 0) for each in _BANDS]
            band[outcome == number] = _chosen(shares, year["band"][outcome == number, step])
        observed, u = pattern[row], year["score"][:, step]
        free = np.where(
            true & ~observed, _chosen(USUAL.partners, u), _chosen(USUAL.strangers * (SCORES < 0), u)
        )
        columns = {
            "person": people, "step": step, "observed": observed, "band": band,
            "true_pattern": true, "link_correct": linked, "free": SCORES[free], "lot": year["lot"][:, step],
            "as_decoy": SCORES[_chosen(USUAL.strangers, u)], "row": row,
            "stratum": year["region"][row // 3],
        }  # fmt: skip
        steps.append(pd.DataFrame(columns)[here])
        pattern[row[here]] |= 1 << step
        own_row = np.where(here & (own_row < 0), row, own_row)
    row = np.flatnonzero(pattern)
    rows = {
        "row": row,
        "pattern": pattern[row],
        "stratum": year["region"][row // 3],
        "lot": year["lot"].ravel()[row],
    }
    return pd.DataFrame(rows), pd.concat(steps, ignore_index=True)


def _counted(table, keys, name):
    counts = table.groupby(keys).size().reset_index(name=name)
    return counts.assign(band=np.array(_BANDS, object)[counts["band"]]) if "band" in keys else counts


def _smallest(table, of_class, purpose):
    u = _uniform(table["lot"], purpose)
    rank = pd.Series(u, table.index).groupby(table[of_class]).rank()
    return table[rank <= table["class_sample"]].reset_index(drop=True)


class Played:
    """One year's run, after the `earlier` one if there is one."""

    def __init__(self, setting, people, seed, earlier=None):
        self.setting, self.people, self.seed, self.earlier = setting, people, seed, earlier
        self.rows, records = link(people)
        counts = LinkageCounts(
            NAMES,
            REGIONS,
            (),
            _counted(self.rows, ["pattern", "stratum"], "rows"),
            _counted(records, _CELL, "records"),
        )
        records = records.merge(screen_rates(counts, [1, 2], None).drop(columns="records"))
        drawn = _uniform(records["lot"], 1) < records["rate"]
        records["score"] = records["free"].where(drawn & ~records["decoy"], NOT_SCREENED)
        decoys = records[drawn & records["decoy"]].assign(score=lambda each: each["as_decoy"])
        decoys = _counted(decoys, ["step", "score"], "records").merge(
            pd.DataFrame({"observed": range(3)}), "cross"
        )
        screened = _counted(records[records["score"] != NOT_SCREENED], [*_CELL, "score"], "records")
        self.counts = replace(
            counts, screen=Screen(screened, decoys.query("observed < 2 ** step - 1"), (0.0,) * 3)
        )
        before = earlier and EarlierDesign(earlier.counts, earlier.design, earlier.corrected.steps)
        self.design = design_sample(self.counts, dict.fromkeys((1, 2), setting.reviews), before)
        classes = self.design.query(f"review_class != {NO_CLASS}")[
            [*_CELL, "score", "review_class", "class_sample"]
        ]
        self.answers = _smallest(
            records.merge(classes.assign(band=classes["band"].map(_BANDS.index))), "review_class", 2
        )
        self.answers["own:region"] = REGIONS["region"].to_numpy()[people["region"][self.answers["person"]]]
        self.corrected = correct_counts(self.counts, self.design, self.answers, seed=seed)

    def tasks(self):
        """Each sampled record beside its partners. A record's values are its version."""
        people, rows = self.people, []
        for person, step, lot in self.answers[["person", "step", "lot"]].itertuples(index=False):
            record = (NAMES[step], str(person), people["version"][person, step], lot)
            partners = [
                (NAMES[n], str(person), people["version"][person, n], people["lot"][person, n])
                for n in range(step)
                if people["on"][person, n]
            ]
            rows += [(*record, *partner) for partner in partners or [(None, None, 0, NO_RECORD)]]
        columns = [
            "register",
            "record_id",
            "record:v",
            "task",
            "candidate_register",
            "candidate_id",
            "candidate:v",
            "partner",
        ]
        return pd.DataFrame(rows, columns=columns)

    def carried(self):
        before, now = self.earlier.tasks().assign(judged=True), self.tasks().assign(likeness=0.0)
        lots = [each.answers["lot"].set_axis(each.answers["lot"]) for each in (self.earlier, self)]
        looks, order = before.assign(look=0, author=0), {name: NAMES[:n] for n, name in enumerate(NAMES)}
        return inherit(
            EarlierReview(lots[0], before, looks, order), lots[1], now, now["likeness"] + np.inf, 1
        ).summary

    def audit(self, purpose):
        rows = self.rows.assign(band=NO_BAND, group="")
        auditable = rows.groupby(["pattern", "stratum", "band", "group"]).size().reset_index(name="rows")
        design = design_audit(
            self.counts, auditable, self.setting.audited, earlier=self.earlier and self.earlier.tallies
        )
        rows["lot"] += purpose
        audited = _smallest(rows.merge(design.drop(columns="rows")), "audit_class", 3)
        audited["ghost"] = 1.0 - self.people["resident"][audited["row"] // 3]
        looks = audited[["row"]].assign(look=0, gone=audited["ghost"].astype(int))
        findings = weigh_audit(design, audited, looks, self.seed, fallible=False)
        self.tallies = classes_of(design).assign(
            answered=findings.totals.answered, ghosts=findings.totals.found
        )
        return subtract_ghosts(self.counts, self.corrected, findings, 0, self.seed), audit_findings(
            design, audited
        )

    def year(self, *, same_rows=True):
        residents, audit = self.audit(0 if same_rows else 2**40) if self.setting.ghosts else (None, None)
        final = residents.correction if residents else self.corrected
        table, variants = tabulate(
            *with_variants(final.cells, final.replicates, None, {}), self.counts, ["region"]
        )
        stored = replace(
            own_table(table, NAMES, ["region"]),
            replicates=variants.replicate_tables,
            fit_options={"model": self.setting.model, "seed": self.seed, "bootstrap": 200},
            overcoverage=residents and residents.overcoverage,
        )
        estimate = fit(stored)
        slopes = cell_slopes(table, estimate.gradient, self.counts, ["region"])
        deviations = deviations_by_source(self.counts, self.corrected, residents)
        variance = variance_by_source(estimate.figures.variance, deviations, self.counts, slopes)
        review = review_findings(self.counts, self.design, self.answers)
        return Year(replace(estimate.figures, variance=variance), stored, self.counts, review, audit)

    @property
    def truth(self):
        by_region = np.bincount(self.people["region"], self.people["resident"])
        return pd.Series(by_region, REGIONS["region"])


def transitions(old, new):
    """A person's row goes by their first record. Rows of their further records are the linker's doing."""

    def keyed(played):
        rows, first = played.rows, played.people["on"].argmax(axis=1)
        is_first = rows["row"] % 3 == first[rows["row"] // 3]
        return rows[["pattern", "stratum"]].assign(key=(rows["row"] // 3).where(is_first, -rows["row"]))

    both = keyed(old).add_prefix("earlier_").merge(keyed(new), "outer", left_on="earlier_key", right_on="key")
    relinked = (both["earlier_key"].fillna(both["key"]) < 0) & both.isna().any(axis=1)
    cells = both.drop(columns=["key", "earlier_key"]).fillna(0).astype(int).assign(relinked=relinked)
    return cells.value_counts().reset_index(name="rows")


def trial(setting, seed):
    """One line of figures, or with ghosts one for the same rows and one for fresh ones."""
    first, second = lives(setting, np.random.default_rng([seed, 39]))
    old = Played(setting, first, 2 * seed)
    before, new = old.year(), Played(setting, second, 2 * seed + 1, old)
    moved, truth = transitions(old, new), new.truth - old.truth
    for same_rows in (True, False) if setting.ghosts else (True,):
        after = new.year(same_rows=same_rows)
        change = compare(before, after, moved)
        held = [m.interval[0] <= truth[m.levels["region"]] <= m.interval[1] for m in change.margins]
        yield {
            "same_rows": same_rows,
            "error": change.change - truth.sum(),
            "se": change.se,
            "independent_se": change.independent_se,
            "held": change.interval[0] <= truth.sum() <= change.interval[1],
            "width": change.interval[1] - change.interval[0],
            "margins_held": np.mean(held),
            "new_answers": new.carried().new / len(old.answers),
            "se_ratio": after.figures.se / before.figures.se,
            "old_error": change.old - old.truth.sum(),
            "new_error": change.new - new.truth.sum(),
            "unexplained": change.change - sum(change.accounts.values()),
        } | {f"sd_{name}": each.variance**0.5 for name, each in change.variance.items()}
