"""A simulated reviewer who judges by the values shown, and knows nothing else."""

import difflib

import pandas as pd


def _agreement(one, other):
    """From 1 for equal values, through slips and short forms, to -0.5 for a clash."""
    if one == other:
        return 1
    if one.isdigit() and other.isdigit() and len(one) <= 4:
        return 0.25 if abs(int(one) - int(other)) <= 2 else -0.5
    alike = difflib.SequenceMatcher(None, one, other).ratio()
    short_form = one.startswith(other) or other.startswith(one)
    return 0.7 if alike >= 0.8 else 0.4 if short_form or (alike >= 0.5 and one.isalpha()) else -0.5


def likeness(record, candidate, points):
    """`points` says what agreeing on each column is worth."""
    known = [column for column in points if record[column] and candidate[column]]
    return sum(points[column] * _agreement(record[column], candidate[column]) for column in known)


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
