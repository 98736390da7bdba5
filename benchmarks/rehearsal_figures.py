"""The rehearsal's results against the truth, and what they cost."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
from measure import TRACE

Figures = dict[str, float]
SOURCES = ("capture", "review", "audit", "survey", "duplicates", "night")


def read_truth(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"municipality": str})


def of_total(result: dict, truth: pd.DataFrame) -> Figures:
    people, (lower, upper) = int(truth["count"].sum()), result["interval"]
    return {
        "truth": people,
        "estimate": result["estimate"],
        "error %": 100 * (result["estimate"] / people - 1),
        "se %": 100 * result["se"] / people,
        "holds": float(lower <= people <= upper),
        "reach below %": 100 * (result["estimate"] - lower) / people,
        "reach above %": 100 * (upper - result["estimate"]) / people,
    }


def of_run(result: dict, truth: pd.DataFrame) -> Figures:
    people = truth.groupby("municipality")["count"].sum()
    regions = pd.DataFrame(entry for entry in result["margins"] if "municipality" in entry)
    regions = regions.set_index("municipality").reindex(people.index)
    lower, upper = (regions["interval"].str[end] for end in (0, 1))
    parts = {source: result["variance"][source] for source in SOURCES if result["variance"].get(source)}
    return {
        **of_total(result, truth),
        "uncorrected": result["uncorrected"],
        "non-residents": result["overcoverage"]["estimate"],
        "on no register": result["unobserved"],
        **{f"se from {source} %": 100 * part**0.5 / people.sum() for source, part in parts.items()},
        **_of_parts("regions", regions["estimate"], lower, upper, people),
        "answers": result["review"]["reviewers"]["looks"] + result["audit"]["looks"],
        "blockers besides the simulation": sum(
            each["code"] != "simulated" for each in result["release"]["blockers"]
        ),
    }


def of_table(path: Path, truth: pd.DataFrame, bands: list[int]) -> Figures:
    """The protected table by municipality, age and sex."""
    keys = ["municipality", "band", "sex"]
    people = (
        truth.assign(band=np.searchsorted(bands, truth["age"], side="right")).groupby(keys)["count"].sum()
    )
    cells = pd.read_csv(path, dtype={"municipality": str})
    youngest = [0 if label.startswith("under") else int(re.split(r"\D", label)[0]) for label in cells["age"]]
    cells = cells.assign(band=np.searchsorted(bands, youngest, side="right")).set_index(keys)
    cells = cells.reindex(people.index)
    return {"cells": len(cells), **_of_parts("cells", cells["count"], cells["lower"], cells["upper"], people)}


def _of_parts(
    name: str, estimate: pd.Series, lower: pd.Series, upper: pd.Series, people: pd.Series
) -> Figures:
    """An interval's reach is that of its longer side. A part without a figure counts as a miss."""
    reach = np.maximum(estimate - lower, upper - estimate) / people
    return {
        f"{name} that hold %": 100 * people.between(lower, upper).mean(),
        f"{name}' median reach %": 100 * reach.fillna(np.inf).median(),
        f"{name}' median error %": 100 * (estimate / people - 1).abs().median(),
    }


def of_change(change: dict, old: pd.DataFrame, new: pd.DataFrame) -> Figures:
    true = int(new["count"].sum() - old["count"].sum())
    return {
        "truth": true,
        "change": change["change"],
        "se": change["se"],
        "se if nothing were shared": change["independent_se"],
        "error in standard errors": (change["change"] - true) / change["se"],
    }


def costs(trace: Path) -> Figures:
    """Of all the commands in a trace: the killed one, and any that were interrupted, count in full."""
    commands = pd.read_csv(trace, names=TRACE).groupby("began").max()
    return {
        "minutes": (commands["time"] - commands.index).sum() / 60,
        "CPU minutes": commands["CPU s"].sum() / 60,
        **commands[["peak GB", "Python GB"]].max().to_dict(),
        # Each command measures from what the earlier ones left.
        "disk GB, at most": commands["disk GB"].sum(),
    }


def costs_by_stage(trace: Path, out: Path) -> dict[str, Figures]:
    readings, found = pd.read_csv(trace, names=TRACE), {}
    for task in json.loads((out / "manifest.json").read_text())["stages"]:
        # The manifest's times are in whole seconds.
        end = pd.Timestamp(task["finished"]).timestamp() + 1
        own = readings[readings["time"].between(end - task["seconds"] - 1, end)]
        cpu = own.groupby("began")["CPU s"]
        found[f"{task['stage']}: {task['task']}"] = {
            "seconds": task["seconds"],
            "CPU s": float((cpu.max() - cpu.min()).sum()),
            **own[["peak GB", "Python GB"]].max().to_dict(),
        }
    return found


def targets(years: dict[str, dict[str, Figures]], change: Figures, most_answers: int) -> pd.DataFrame:
    rows = []
    for year, figures in years.items():
        run, alone, minutes = (
            figures["with the survey"],
            figures["registers alone"],
            figures["costs"]["minutes"],
        )
        reach, held = max(run["reach below %"], run["reach above %"]), run["regions that hold %"]
        regional, width = run["regions' median reach %"], alone["reach below %"] + alone["reach above %"]
        blockers = run["blockers besides the simulation"]
        rows += [
            (f"{year}: under 60 minutes", minutes, minutes < 60),
            (f"{year}: at most {most_answers:,} answers", run["answers"], run["answers"] <= most_answers),
            (f"{year}: nothing but the simulation blocks it", blockers, not blockers),
            (f"{year}: the total's interval holds (error %)", run["error %"], bool(run["holds"])),
            (f"{year}: it reaches at most 0.3% to each side", reach, reach <= 0.3),
            (f"{year}: from the registers alone it holds (width %)", width, bool(alone["holds"])),
            (f"{year}: 90% of regional intervals hold", held, held >= 90),
            (f"{year}: the median one reaches at most 1.5%", regional, regional <= 1.5),
        ]
    error = change["error in standard errors"]
    rows.append(("The change is within three standard errors", error, abs(error) <= 3))
    return pd.DataFrame(rows, columns=["target", "figure", "met"]).set_index("target")
