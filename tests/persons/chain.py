"""Runs of several years, the troubles that can come between them, and who kept an id by the truth."""

import json
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from unittest import mock

import numpy as np
import pandas as pd

import undercount
from undercount.config import Config
from undercount.engines.backends import is_connect
from undercount.engines.connect import column_functions
from undercount.engines.engine import Engine
from undercount.engines.frames import to_driver
from undercount.runs import runner, stages
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.stages.classes import ROWS
from undercount.runs.stages.persons import persons_of


@dataclass(frozen=True)
class Year:
    """Each register has `id` and the truth `person`."""

    registers: dict[str, pd.DataFrame]
    settings: dict[str, object]
    has_ids: bool = True

    @classmethod
    def of(cls, country, spark, year):
        country = replace(country, reference_date=date(year, 12, 31))
        with column_functions(connect=is_connect(spark)):
            found = {name: to_driver(rows) for name, rows in country.registers(spark).items()}
        registers = {
            name: rows.rename(columns={"taxpayer_no": "id"}).sort_values("person", ignore_index=True)
            for name, rows in found.items()
        }
        return cls(registers, {key: country.settings()[key] for key in ("fields", "linkage", "review")})

    def changed(self, change, *names):
        changed = {name: change(self.registers[name].copy()) for name in names or self.registers}
        return replace(self, registers=self.registers | changed)

    def only(self, *names):
        return replace(self, registers={name: self.registers[name] for name in names})

    def without_pin(self):
        return replace(self, settings=self.settings | {"linkage": {}})

    def config(self, folder, follows=None):
        folder.mkdir(parents=True)
        registers = []
        for name, rows in self.registers.items():
            (rows if self.has_ids else rows.drop(columns="id")).to_parquet(path := folder / f"{name}.parquet")
            registers.append({"name": name, "path": path, "id": "id" if self.has_ids else None})
        return self.settings | {"registers": registers, "follows": follows}

    def run(self, folder, spark, follows=None):
        """Stops once the ids are known, and gives the run folder."""
        with up_to_the_ids():
            undercount.run(self.config(folder, follows), folder / "out", spark=spark, stage="prepare")
        return folder / "out"


def up_to_the_ids():
    """Makes the stage `prepare` of all the tasks that the ids need, which saves the time of a review."""

    def needed(run):
        early = [
            t
            for t in stages.all_tasks(run)
            if t.stage in ("prepare", "link") or t.name in ("classes", "persons")
        ]
        return [replace(task, stage="prepare") for task in early]

    return mock.patch.object(runner, "all_tasks", needed)


def persons(out, spark):
    with closing(Engine(Config.model_construct(), spark)) as engine:
        engine.expect_rows(0)
        return to_driver(persons_of(StoredRun(str(out), engine)).select("row", "person_id"))


def records(out, spark):
    """Each record's `register`, `id`, true `person`, `row` and `person_id`."""
    registers = json.loads((out / "manifest.json").read_text())["configuration"]["registers"]
    rows, found = pd.read_parquet(out / ROWS, dtype_backend="pyarrow"), []
    for n, name in enumerate(each["name"] for each in registers):
        own = pd.read_parquet(out / f"work/prepared/{n}/records", columns=["id", "truth"])
        own = own.merge(rows[[f"id_{n}", "row"]].dropna(), left_on="id", right_on=f"id_{n}")
        found.append(own[["id", "row"]].assign(register=name, person=own["truth"]))
    return pd.concat(found).astype({"row": "int64"}).merge(persons(out, spark))


def links(found):
    """The pairs of records that share a row, and whether each is right."""
    pairs = found.merge(found, on="row").query("register_x < register_y")
    return pairs.assign(right=pairs["person_x"] == pairs["person_y"])[["id_x", "id_y", "right"]]


def fates(before, after):
    """The people in both years, those of them who have none of their ids, and the ids that passed on."""
    both = set(before["person"]) & set(after["person"])
    kept = before.merge(after, on=["person", "person_id"])
    lasting = set(before["person_id"]) & set(after["person_id"])
    return len(both), len(both - set(kept["person"])), len(lasting - set(kept["person_id"]))


def numbered(rows):
    """Ids that are row numbers: whoever comes or goes passes each later id on."""
    return rows.assign(id=np.arange(len(rows)).astype(str))


def shuffled(rows):
    return rows.assign(id=np.random.default_rng(1).permutation(rows["id"]))


def renamed(rows):
    return rows.assign(id="new " + rows["id"])


def altered(rows):
    """One in ten has another surname and another's address, and one in ten a slip in the first name."""
    fate = rows["person"].astype(int) * 7 % 10
    for column in ("last_name", "street", "house_number", "postcode"):
        others = rows.set_index("person")[column].iloc[::-1].to_numpy()
        rows[column] = rows[column].mask(fate == 0, others)
    return rows.assign(first_name=rows["first_name"].mask(fate == 1, rows["first_name"] + "e"))


def _plain(year):
    return year


def _bare(year):
    return year.without_pin().changed(numbered)


# What is done to the first year, and to the second.
TROUBLES = {
    "none": (_plain, _plain),
    "the first register removed": (_plain, lambda year: year.only("health", "tax")),
    "the registers reordered": (_plain, lambda year: year.only("tax", "health", "population")),
    "new ids in one register": (_plain, lambda year: year.changed(renamed, "population")),
    "all ids given out anew": (_plain, lambda year: year.changed(shuffled)),
    "changed values": (_plain, lambda year: year.changed(altered)),
    "no personal number": (_plain, Year.without_pin),
    "no personal number, changed values": (_plain, lambda year: year.without_pin().changed(altered)),
    "no personal number, no ids": (_plain, lambda year: replace(year.without_pin(), has_ids=False)),
    "no personal number, row numbers as ids": (_bare, _bare),
    "a new first register": (lambda year: year.only("health", "tax"), _plain),
}
