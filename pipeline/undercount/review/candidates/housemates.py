"""The table of housemates that the pages show beside a record or a candidate."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from undercount.schemas.verdicts import NO_RECORD, register_of

MOST_LISTED = 6
# Beyond so many rows each record lists fewer housemates, so that the page still opens.
MOST_ROWS = 200_000
_COLUMNS = {
    "register": object,
    "id": object,
    "size": "int64",
    "mate_id": object,
    "mate_row": object,
    "mate_is_linked": bool,
}


def no_housemates(shown: Mapping[str, str]) -> pd.DataFrame:
    kinds = _COLUMNS | {f"value:{name}": object for name in shown.values()}
    return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in kinds.items()})


def closest_housemates(members: pd.DataFrame, columns: Sequence[str], reach: int) -> pd.DataFrame:
    """`owner` and `mate`, as positions in `members`: each shown record's first few, the most alike first.

    `members` has `home`, `place` in it, `is_shown` and the `columns`. Mates lie within `reach` places.
    """
    places = members[["home", "place"]].assign(mate=np.arange(len(members)))
    owners = places[members["is_shown"]].rename(columns={"mate": "owner"})
    gaps = [gap for distance in range(1, reach + 1) for gap in (-distance, distance)]
    pairs = pd.concat([owners.assign(place=owners["place"] + gap).merge(places) for gap in gaps])
    alike = np.zeros(len(pairs))
    for column in columns:
        codes = pd.factorize(members[column])[0]
        same = (codes[pairs["owner"]] == codes[pairs["mate"]]) & (codes[pairs["owner"]] >= 0)
        # Most housemates share a surname, and only twins a birth date.
        alike += same * np.log2((len(pairs) + 1) / (same.sum() + 1))
    pairs = pairs.assign(unlike=-alike).sort_values(["owner", "unlike"], kind="stable", ignore_index=True)
    turn = pairs.groupby("owner").cumcount()
    fitting = [most for most in range(1, MOST_LISTED + 1) if (turn < most).sum() <= MOST_ROWS]
    return pairs.loc[turn < max(fitting, default=1), ["owner", "mate"]]


def housemates_table(
    owners: pd.DataFrame,
    mates: pd.DataFrame,
    rows: pd.DataFrame,
    reviewed: pd.DataFrame,
    names: Sequence[str],
    shown: Mapping[str, str],
) -> pd.DataFrame:
    """One row for each of the `owners` and the one of the `mates` beside it.

    `rows` has the `key_n` of each mate's `key`. `reviewed` has each `task` with its candidates' `key`s:
    beside those, a link to the task's own record is left out.
    """
    keys = rows.set_index("key").loc[mates["key"], [f"key_{n}" for n in range(len(names))]].to_numpy()
    counts = keys != NO_RECORD
    first = keys[np.arange(len(keys)), counts.argmax(axis=1)]
    seen_with = pd.MultiIndex.from_frame(reviewed[["task", "key"]])
    for position in range(len(names)):
        # Of two twins, the one that is marked as linked would be the linker's choice.
        counts[:, position] &= ~pd.MultiIndex.from_arrays([keys[:, position], owners["key"]]).isin(seen_with)
    table = {
        "register": np.array(names, dtype=object)[register_of(owners["key"])],
        "id": owners["id"].to_numpy(),
        "size": owners["size"].to_numpy(),
        "mate_id": mates["id"].to_numpy(),
        "mate_row": [f"r{number}" for number in pd.factorize(first)[0]],
        "mate_is_linked": counts.sum(axis=1) > 1,
    }
    values = {f"value:{name}": mates[column].to_numpy() for column, name in shown.items()}
    return pd.DataFrame(table | values).astype(_COLUMNS)
