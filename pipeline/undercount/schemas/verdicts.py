"""Turns the partners found for sampled records into the records' true earlier patterns.

A table of verdicts has one row per sampled record and partner: `task` and `partner` are keys, and a record
found to be a new person has one row, with NO_RECORD. Records that nobody answered have no row.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

# The last bits of a key tell its register.
REGISTER_BITS = 3
NO_RECORD = -1
# Begins the columns of the sample that hold a record's own covariates, which may differ from its row's.
OWN_PREFIX = "own:"
# Columns of the sample: the match weight of a record's link or best pair, and its score in the screen.
LINK_SCORE, FREE_SCORE = "link_score", "free_score"


def verdicts(answered: Iterable[int], partners: pd.DataFrame) -> pd.DataFrame:
    """The verdicts for the `answered` records, given the pairs (`task`, `partner`) that are one person."""
    tasks = pd.Series(list(answered), dtype="int64")
    pairs = partners.loc[partners["task"].isin(tasks), ["task", "partner"]].astype("int64")
    new_people = pd.DataFrame({"task": tasks[~tasks.isin(pairs["task"])], "partner": NO_RECORD})
    return pd.concat([pairs, new_people], ignore_index=True)


def latest_majority(looks: pd.DataFrame) -> pd.DataFrame:
    """Each record's commonest answer as a verdict. The latest answer breaks a tie."""
    # The sum of the keys tells one set of partners from another.
    said = looks.groupby(["task", "look"], as_index=False)["partner"].sum()
    said["votes"] = said.groupby(["task", "partner"])["look"].transform("size")
    chosen = said.sort_values(["votes", "look"]).drop_duplicates("task", keep="last")
    return looks.merge(chosen[["task", "look"]])[["task", "partner"]]


def in_sequence(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """Two tables of looks as one, in which each record's `later` looks follow its `earlier` ones."""
    if earlier.empty or later.empty:
        return earlier if len(earlier) else later
    first = later["task"].map(earlier.groupby("task")["look"].max() + 1).fillna(0).astype("int64")
    return pd.concat([earlier, later.assign(look=later["look"] + first)], ignore_index=True)


def register_of(keys: Any) -> Any:
    """For arrays and Spark columns."""
    return keys % 2**REGISTER_BITS


def task_ids(sample: pd.DataFrame, registers: Sequence[str]) -> pd.DataFrame:
    """`register` and `record_id` as the tasks give them, and the record's key as `task`."""
    register = sample["step"].map(dict(enumerate(registers)))
    return pd.DataFrame({"register": register, "record_id": sample["id"], "task": sample["key"]})


def linker_choices(sample: pd.DataFrame) -> pd.DataFrame:
    """`task` and `partner` for each record in the row that a sampled record was linked to."""
    columns = [column for column in sample if str(column).startswith("linked_")]
    pairs = sample.melt("key", columns, value_name="partner").rename(columns={"key": "task"})
    return pairs.loc[pairs["partner"] != NO_RECORD, ["task", "partner"]]


def answered_sample(sample: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """The sample without keys and ids, and with `true_pattern` and `link_correct` where answered.

    `sampled_as` is the record's position in the sample.
    """
    partners = found[found["partner"] != NO_RECORD]
    bits = partners.assign(bit=2 ** register_of(partners["partner"])).drop_duplicates(["task", "bit"])
    answered = sample["key"].isin(found["task"])
    pattern = sample["key"].map(bits.groupby("task")["bit"].sum()).fillna(0).astype("Int64")
    correct = sample["key"].isin(partners.merge(linker_choices(sample))["task"]).astype("boolean")
    kept = f"step|review_class|observed|stratum|survey_weight|{LINK_SCORE}|{FREE_SCORE}"
    return sample.filter(regex=f"^({kept})$|^{OWN_PREFIX}").assign(
        true_pattern=pattern.where(answered),
        link_correct=correct.where(answered),
        sampled_as=range(len(sample)),
    )
