"""Describes a kind of clerical check to the code that writes its tasks and reads its answers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources.abc import Traversable

TASK = "task"
FIRST_ROUND = ""
ROUND_ID = re.compile(r"[0-9a-f]+")
MARK_COLUMNS = {"review": "match", "audit": "resident"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Check:
    """A question that people answer with 1, 0 or ? on each row of a table of tasks.

    The table has the `id_columns`, and each value to show as `record:<name>` (and `candidate:<name>`).
    """

    name: str
    """The check's section of the configuration. Labels begin with its initial, to tell the checks apart."""
    words: Mapping[str, str]
    """The check's own words for the marks, in lower case and without spaces."""
    has_candidates: bool
    group_column: str | None = None
    """If the records of a combined `row` are shown together, the column of the tasks that names them."""
    page_assets: Traversable
    """A folder with the check's share of the page: its HTML, task.css and scripts."""

    @property
    def mark_column(self) -> str:
        return MARK_COLUMNS[self.name]

    @property
    def id_columns(self) -> list[str]:
        return ["register", "record_id", "candidate_register", "candidate_id"][: 2 * len(self.sides)]

    @property
    def sides(self) -> list[str]:
        return ["record", "candidate"] if self.has_candidates else ["record"]

    @property
    def label_column(self) -> str:
        return f"{self.name}_id"

    def label(self, fingerprint: str, round_id: str = FIRST_ROUND) -> str:
        """The data's fingerprint, and a later round's id, in a form that a spreadsheet leaves alone."""
        if round_id and not ROUND_ID.fullmatch(round_id):
            raise ValueError(f"round_id must be lower-case hexadecimal text, not {round_id!r}")
        return self.name[0] + fingerprint + (f"-{round_id}" if round_id else "")


def file_name(round_id: str) -> str:
    return "second_look.csv" if round_id else "tasks.csv"
