"""A simulated reviewer who judges by the values shown, and knows nothing else."""

import pandas as pd


def _nearly(one, other):
    """At most one character was mistyped, dropped or added."""
    if len(one) == len(other):
        return sum(a != b for a, b in zip(one, other, strict=True)) <= 1
    shorter, longer = sorted((one, other), key=len)
    return any(longer[:n] + longer[n + 1 :] == shorter for n in range(len(longer)))


def likeness(record, candidate, points):
    """`points` says what agreeing on each column is worth. A slip earns half, and a clash costs half."""
    total = 0.0
    for column, worth in points.items():
        one, other = record[column] or "", candidate[column] or ""
        if one and other:
            total += worth * (1 if one == other else 0.5 if len(one) > 3 and _nearly(one, other) else -0.5)
    return total


def choose(record, candidates, points, enough):
    """The position of the likeliest candidate of each register, where it is alike enough."""
    scores = pd.Series([likeness(record, candidate, points) for candidate in candidates], dtype=float)
    best = scores.groupby([candidate["register"] for candidate in candidates]).idxmax() if candidates else []
    return [int(position) for position in best if scores[position] >= enough]


def fill_in(path, points, enough):
    """tasks.csv with every `match` filled in."""
    tasks = pd.read_csv(path, dtype=str, keep_default_na=False).assign(match="0")
    for _, rows in tasks[tasks["candidate_id"] != ""].groupby(["register", "record_id"]):
        shown = rows.to_dict("records")
        record = {column: shown[0][f"record:{column}"] for column in points}
        candidates = [
            {"register": r["candidate_register"]} | {c: r[f"candidate:{c}"] for c in points} for r in shown
        ]
        tasks.loc[rows.index[choose(record, candidates, points, enough)], "match"] = "1"
    return tasks
