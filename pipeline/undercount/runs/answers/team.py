"""The office's file about its reviewers or auditors. No other output holds their names."""

from dataclasses import dataclass

import pandas as pd

from undercount.clerical.check import Check
from undercount.errors import InputError
from undercount.files.csv_export import csv_bytes
from undercount.review.reviewers.team import PersonalRates
from undercount.runs.answers.files import is_team_table, team_file
from undercount.runs.context import Run
from undercount.schemas.tables import AUTHOR, NO_NAME


def numbered(authors: pd.DataFrame) -> pd.DataFrame:
    """Adds a number for each `person`, by their first look, so that no figure depends on a name."""
    named = authors["person"].where(authors["person"] != "")
    return authors.assign(**{AUTHOR: pd.factorize(named)[0]})


@dataclass(frozen=True)
class Team:
    """`table` has a row for each person, and is empty if nobody gave a name."""

    check: Check
    table: pd.DataFrame

    @classmethod
    def of(
        cls, check: Check, progress: pd.DataFrame, authors: pd.DataFrame, rates: PersonalRates | None
    ) -> "Team":
        table = progress.assign(stands_out="")
        if rates:
            numbers = progress.index.map(dict(zip(authors["person"], authors[AUTHOR], strict=True)))
            if len(rates.people) == 1:
                numbers = numbers.where(numbers.isna(), NO_NAME)
            table = progress.join(rates.table().reindex(numbers).set_axis(progress.index))
        files = table.pop("files")
        return cls(check, table.fillna({"stands_out": ""}).assign(files=files))

    @classmethod
    def simulated(cls, check: Check, rates: PersonalRates) -> "Team":
        table = rates.table()
        table.insert(0, "name", [f"simulated {number + 1}" for number in rates.people])
        return cls(check, table)

    @property
    def warnings(self) -> list[str]:
        who, file = "reviewers" if self.check.has_candidates else "auditors", team_file(self.check)
        warnings = []
        if count := (self.table["stands_out"] != "").sum():
            warnings.append(
                f"{count} of the {len(self.table)} {who} {'slips' if count == 1 else 'slip'} far more often "
                f"than the others: see {file}. Go through the instructions with them, and have others "
                "answer their part again."
            )
        named = self.table.drop(index="", errors="ignore")
        if len(named) > 1 and "own_second_looks" in named and (own := named["own_second_looks"].sum()):
            warnings.append(
                f"{own} second looks are by {who} who had answered that task before: see {file}. Such a "
                "look counts only if it changes the answer. Give each person another part in each round."
            )
        return warnings


def write_teams(run: Run, teams: list[Team | None], built: str) -> list[str]:
    """Gives their warnings."""
    for team in filter(None, teams):
        run.write(f"{built}/{team_file(team.check)}", csv_bytes(team.table))
    return [warning for team in filter(None, teams) for warning in team.warnings]


def refuse_other_team_file(run: Run, check: Check) -> None:
    """People keep answers beside the tasks, and may have chosen this name for some."""
    if run.folder.exists(name := team_file(check)) and not is_team_table(run.folder.read(name)):
        raise InputError(f"{run.folder.path(name)} is not the table that a run writes there. Rename it.")
