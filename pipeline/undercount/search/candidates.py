"""What reviewers are shown: each sampled record beside its likeliest partners in every earlier register."""

from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import among, to_driver, union
from undercount.exchange.verdicts import NO_RECORD
from undercount.profiles.facts import RegisterFacts
from undercount.profiles.layout import Item, Layout
from undercount.registers.measures import sample_hash
from undercount.search.nearest import nearest_records, tokens


def find_candidates(
    registers: Sequence[DataFrame], facts: Sequence[RegisterFacts], sample: pd.DataFrame, layout: Layout
) -> pd.DataFrame:
    """The rows of tasks.csv, in the sample's order, with nothing that tells which the linker chose."""
    most = layout.config.review.candidates
    shown = [[item for item in layout.shown if known.has(item.column)] for known in facts]
    tasks = _fetch_tasks(registers, shown, sample, layout)
    searches = [
        nearest_records(registers[n], facts[n].records, shown[n], later, most).withColumn(
            "position", F.lit(n)
        )
        for n in range(len(registers) - 1)
        if shown[n] and len(later := tasks[tasks["step"] > n])
    ]
    found = [to_driver(union(searches))] if searches else []
    chosen = [
        pd.DataFrame({"task": sample["key"], "key": sample[f"linked_{n}"], "rank": 0, "position": n})
        for n in range(len(registers) - 1)
    ]
    pairs = pd.concat([*chosen, *found]).query(f"key != {NO_RECORD}").sort_values("rank", kind="stable")
    # The linker's choice takes the last place if it had none, so the number of candidates is no hint.
    pairs = pairs.drop_duplicates(["task", "key"]).groupby(["task", "position"]).head(most)
    values = union(_written(registers[n], shown[n]) for n in range(len(registers) - 1))
    candidates = pairs.merge(to_driver(among(values, "key", pairs["key"])), on="key")
    return _side_by_side(sample, tasks, candidates, layout)


def _written(register: DataFrame, items: list[Item]) -> DataFrame:
    return register.select("key", "id", *(item.as_written for item in items))


def _fetch_tasks(
    registers: Sequence[DataFrame], shown: list[list[Item]], sample: pd.DataFrame, layout: Layout
) -> pd.DataFrame:
    everything = [name for item in layout.shown for name in (item.column, item.as_written)]
    later = union(
        register.select(
            "key", F.lit(n).alias("step"), *(c for i in shown[n] for c in (i.column, i.as_written))
        )
        for n, register in enumerate(registers)
        if n
    )
    later = later.withColumns(
        {name: F.lit(None).cast("string") for name in everything if name not in later.columns}
    )
    hashes = {f"hash_{name}": sample_hash(value) for name, value in tokens(layout.shown).items()}
    tasks = to_driver(among(later, "key", sample["key"]).withColumns(hashes))
    return tasks.rename(columns={"key": "task"}).sort_values("task").reset_index(drop=True)


def _side_by_side(
    sample: pd.DataFrame, tasks: pd.DataFrame, candidates: pd.DataFrame, layout: Layout
) -> pd.DataFrame:
    names = dict(enumerate(layout.config.names))
    written = [item.as_written for item in layout.shown]
    # Keys are hashes, so their order says nothing of likeness.
    candidates = candidates.sort_values(["position", "key"]).reindex(
        columns=["task", "position", "id", *written]
    )
    records = (
        sample[["key", "step", "id"]]
        .rename(columns={"key": "task"})
        .merge(tasks[["task", *written]], on="task")
    )
    rows = records.merge(candidates, on="task", how="left", suffixes=("", "_candidate"))
    columns = {
        "register": rows["step"].map(names),
        "record_id": rows["id"],
        "candidate_register": rows["position"].map(names),
        "candidate_id": rows["id_candidate"],
    }
    for item in layout.shown:
        columns[f"record:{item.name}"] = rows[item.as_written]
        columns[f"candidate:{item.name}"] = rows[f"{item.as_written}_candidate"]
    table = pd.DataFrame(columns).astype(object)
    return table.where(table.notna(), None)
