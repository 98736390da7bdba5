"""An office whose registers have ghosts, and whose people answer every task rightly, from the truth."""

import shutil

import numpy as np
import pandas as pd
import yaml

from tests.people import NAMES, PEOPLE, population, register, settings
from tests.runs.conftest import Case

GHOSTS, REVIEWED, AUDITED = 120, 200, 300


class Office(Case):
    @classmethod
    def opened(cls, folder, spark):
        """Linked, and waiting for its review and its audit."""
        folder.mkdir(parents=True, exist_ok=True)
        people = population(PEOPLE + GHOSTS).assign(resident=(np.arange(PEOPLE + GHOSTS) < PEOPLE) * 1)
        for position in range(len(NAMES)):
            register(people if not position else people[:PEOPLE], position).to_csv(
                folder / f"{position}.csv", index=False
            )
        config = settings() | {
            "review": {"size": REVIEWED, "answers": "review/*.csv"},
            "audit": {"size": AUDITED, "answers": "audit/*.csv"},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        office = cls(folder, spark)
        office.result = office.run()
        return office

    def copied(self, folder):
        return type(self)(shutil.copytree(self.folder, folder / "office"), self.spark)

    def register(self, position):
        return pd.read_csv(self.folder / f"{position}.csv", dtype=str)

    def deliver(self, position, table):
        table.to_csv(self.folder / f"{position}.csv", index=False)

    def tasks(self, check, name="tasks"):
        """The file, rightly filled in."""
        truth = pd.concat(map(self.register, range(len(NAMES)))).set_index("record id")
        tasks = pd.read_csv(self.out / check / f"{name}.csv", dtype=str)
        if check == "audit":
            return tasks.assign(resident=tasks["record_id"].map(truth["resident"]))
        own, other = (tasks[column].map(truth["person"]) for column in ("record_id", "candidate_id"))
        return tasks.assign(match=(own == other) * 1)

    def hand_in(self, check, tasks):
        (folder := self.folder / check).mkdir(exist_ok=True)
        tasks.to_csv(path := folder / f"{len(list(folder.iterdir()))}.csv", index=False)
        return path

    def answer_tasks(self):
        for check in ("review", "audit"):
            self.hand_in(check, self.tasks(check))

    def finish(self, *overrides):
        """Answers the second looks for as long as the run waits for them."""
        while (result := self.run(*overrides)).status != "complete":
            for work in result.figures.awaited:
                check, name = work.split("/")
                self.hand_in(check, self.tasks(check, name))
        return result


def blockers(result):
    return [each["code"] for each in result.to_dict()["release"]["blockers"]]
