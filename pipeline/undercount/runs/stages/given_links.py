"""What the link stage and `check` do with links made elsewhere: read them, and account for every row."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from undercount.runs.context import Run
from undercount.runs.link_files import closed_registers, is_complete, step_files
from undercount.schemas.step_summaries import GivenRows

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from undercount.linkage.spark.given import Given


class Finding(NamedTuple):
    register: str
    earlier: str
    rows: int
    empty: int
    unknown: int
    competing: int


def problems_folder(step: int) -> str:
    return f"link_problems/{step + 1}"


def check_columns(run: Run, first: int) -> None:
    """Of the files from a step on, so that a wrong name is found before costly work."""
    for step in run.positions[first:]:
        for file in step_files(run, step):
            file.source  # noqa: B018


class StepLinks:
    """`placed` has the earlier registers, each record with its `row`."""

    def __init__(self, run: Run, step: int, placed: "Sequence[DataFrame]") -> None:
        self._run, self._step, self._placed = run, step, placed
        self._files = [(file.earlier, file.read()) for file in step_files(run, step)]
        self.warnings = [warning for _, file in self._files for warning in file.warnings]
        self._rows = self._all_rows()

    @property
    def given(self) -> "Given":
        from undercount.engines.frames import union
        from undercount.linkage.spark.given import Given

        closed = [self._placed[n].select("row") for n in sorted(closed_registers(self._run, self._step))]
        return Given(self._rows, is_complete(self._run, self._step), union(closed) if closed else None)

    def account(self, links: "DataFrame", count: int, built: str) -> GivenRows:
        """Stores the rows that have a problem, given the `count` `links` that were made of the files."""
        from undercount.engines.frames import to_driver
        from undercount.linkage.spark import given

        files = [file for _, file in self._files]
        rows, empty = sum(file.count for file in files), sum(file.empty for file in files)
        settled = given.settled_rows(self._rows, links, all_used=count == rows - empty)
        named = self._run.write_rows(settled, f"{built}/{problems_folder(self._step)}")
        table = to_driver(named.groupBy("problem", "used").count())
        problems = table.groupby("problem")["count"].sum()
        unknown = sum(file.unknown for file in files)
        unused = int(table.loc[~table["used"].astype(bool), "count"].sum())
        return GivenRows(
            complete=is_complete(self._run, self._step),
            rows=rows,
            links=count,
            repeated=rows - empty - unused - count,
            empty=empty,
            unknown=unknown,
            set_aside=unused - unknown,
            one_to_many=int(problems.get(given.ONE_TO_MANY, 0)),
            conflicts_between_files=int(problems.get(given.BETWEEN_FILES, 0)),
            conflicts_with_earlier_links=int(problems.get(given.WITH_EARLIER, 0)),
            conflicts_with_trusted=int(problems.get(given.WITH_TRUSTED, 0)),
        )

    def findings(self) -> list[Finding]:
        from undercount.engines.frames import to_driver
        from undercount.linkage.spark.given import BETWEEN_FILES, ONE_TO_MANY, faulty_rows

        faulty = faulty_rows(self._rows)
        competing = faulty.where(faulty["problem"].isin(ONE_TO_MANY, BETWEEN_FILES))
        counts = to_driver(competing.groupBy("file").count()).set_index("file")["count"]
        names = self._run.config.names
        return [
            Finding(
                names[self._step], names[earlier], file.count, file.empty, file.unknown, int(counts.get(n, 0))
            )
            for n, (earlier, file) in enumerate(self._files, start=1)
        ]

    def _all_rows(self) -> "DataFrame":
        from undercount.engines.frames import union
        from undercount.linkage.spark.given import placed_rows

        names = self._run.config.names
        parts = [
            placed_rows(file.rows, number, names[earlier], self._placed[earlier] if earlier else None)
            for number, (earlier, file) in enumerate(self._files, start=1)
        ]
        # Several queries read the rows, and should not each join them again.
        return self._run.keep(union(parts)) if any(earlier for earlier, _ in self._files) else union(parts)


def checked_links(run: Run) -> tuple[list[Finding], list[str]]:
    """Each file's findings, and their warnings: all that can be known before any register is linked."""
    from undercount.linkage.spark.combined_file import placed

    found, warnings = [], []
    for step in run.positions[1:]:
        if step_files(run, step):
            links = StepLinks(run, step, [placed(run.records(n), None) for n in range(step)])
            found += links.findings()
            warnings += links.warnings
    warnings += [
        f"Of the rows of links given for {each.register} to {each.earlier}, {each.unknown:,} have an id that "
        f"the register lacks, and {each.competing:,} are one-to-many. A run names them in link_problems."
        for each in found
        if each.unknown or each.competing
    ]
    return found, warnings


def problem_warnings(register: str, rows: GivenRows) -> list[str]:
    if not (problems := [f"{count:,} {what}" for what, count in rows.problems.items() if count]):
        return []
    return [
        f"Of the rows of links given for {register}, {'; '.join(problems)}. The folder link_problems names "
        "them, and says which were used."
    ]
