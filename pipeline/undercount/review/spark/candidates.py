"""What reviewers are shown: each sampled record beside its likeliest partners in every earlier register."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame

from undercount.engines.frames import among, to_driver, union
from undercount.registers.layout import Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.review.candidates.addresses import Households
from undercount.review.candidates.ranking import weigh_pairs
from undercount.review.candidates.shown import USUAL_CANDIDATES, choose_shown, enough_candidates
from undercount.review.spark.lookup import with_partner_keys
from undercount.review.spark.shortlist import gather_evidence
from undercount.schemas.verdicts import NO_RECORD, linker_choices, task_ids


def find_candidates(
    registers: Sequence[DataFrame],
    facts: Sequence[RegisterFacts],
    rows: DataFrame,
    sample: pd.DataFrame,
    layout: Layout,
    households: Households,
    most: int | None = None,
    before: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The rows of tasks.csv in the sample's order, and columns that reviewers must not see.

    Those are `rank`, `likeness`, and the keys `task` and `partner`. `rows` is the combined file.
    `most` is their number a register. A record keeps those in `before`, an earlier result for the same links.
    """
    kept = _kept_pairs(registers, sample, layout, before)
    chosen = linker_choices(sample).rename(columns={"partner": "key"})
    also = pd.concat([chosen, kept[kept["key"] != NO_RECORD]])
    weighed = weigh_pairs(gather_evidence(registers, facts, rows, sample, layout, also, households))
    pairs = choose_shown(weighed, chosen, kept, most or enough_candidates(weighed, chosen))
    written = union(
        register.select("key", "id", *(item.as_written for item in layout.shown if known.has(item.column)))
        for register, known in zip(registers, facts, strict=True)
    )
    values = to_driver(among(written, "key", pd.concat([sample["key"], pairs["key"]])))
    values = values.reindex(columns=["key", "id", *(item.as_written for item in layout.shown)])
    return _side_by_side(sample, pairs, values.set_index("key"), layout)


def number_to_keep(candidates: pd.DataFrame, layout: Layout, asked: int | None) -> int | None:
    """How many stored candidates a register has, if that and their shown columns suit the configuration."""
    most = int(candidates.groupby(["register", "record_id", "candidate_register"]).size().max())
    shown = set(candidates.filter(regex="^record:")) == {f"record:{item.name}" for item in layout.shown}
    return most if shown and (most == asked if asked else most >= USUAL_CANDIDATES) else None


def _kept_pairs(
    registers: Sequence[DataFrame], sample: pd.DataFrame, layout: Layout, before: pd.DataFrame | None
) -> pd.DataFrame:
    """`task` and `key` of the earlier tasks, with NO_RECORD for a record that had no candidate."""
    if before is None:
        return pd.DataFrame({"task": [], "key": []}, dtype="int64")
    names = layout.names
    pairs = before[["register", "record_id", "candidate_register", "candidate_id"]]
    pairs = pairs.merge(task_ids(sample, names))
    earlier = dict(zip(names[:-1], registers, strict=False))
    found = with_partner_keys(earlier, pairs.dropna(subset="candidate_id")).rename(columns={"partner": "key"})
    alone = pairs[pairs["candidate_id"].isna()].assign(key=NO_RECORD)
    return pd.concat([found[["task", "key"]], alone[["task", "key"]]]).astype("int64")


def _side_by_side(
    sample: pd.DataFrame, pairs: pd.DataFrame, values: pd.DataFrame, layout: Layout
) -> pd.DataFrame:
    names = dict(enumerate(layout.names))
    # Keys are hashes, so their order says nothing of likeness. As floats they would lose digits.
    pairs = pairs.sort_values(["position", "key"]).astype({"key": "Int64"})
    rows = sample[["key", "step"]].rename(columns={"key": "task"}).merge(pairs, on="task", how="left")
    partner = rows["key"].fillna(NO_RECORD).astype("int64")
    record, candidate = (values.reindex(keys).reset_index(drop=True) for keys in (rows["task"], partner))
    columns = {
        "register": rows["step"].map(names),
        "record_id": record["id"],
        "candidate_register": rows["position"].map(names),
        "candidate_id": candidate["id"],
    }
    for item in layout.shown:
        columns[f"record:{item.name}"] = record[item.as_written]
        columns[f"candidate:{item.name}"] = candidate[item.as_written]
    table = pd.DataFrame(columns).astype(object)
    figures = rows[["rank", "likeness"]].astype(float)
    return table.where(table.notna(), None).assign(task=rows["task"], partner=partner).join(figures)
