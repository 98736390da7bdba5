"""Reads the counts of a review made elsewhere, as a design and its answers."""

import os

import pandas as pd

from undercount.errors import InputError
from undercount.exchange.counts import LinkageCounts
from undercount.files.cells import cell_text
from undercount.files.names import find_column, match_name
from undercount.files.tables import read_table

_REQUIRED = ("register", "observed", "true", "count")
_CELL = ["step", "observed", "stratum"]


def design_and_answers(
    counts: LinkageCounts, review: pd.DataFrame | str | os.PathLike[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A class is the records with one observed pattern, in one group and one `class` if there are any."""
    if isinstance(review, pd.DataFrame):
        source, cells = "The review", review.rename(columns=str).astype(object)
        cells = cells.where(cells.notna(), None).map(lambda value: cell_text(value) or None)
    else:
        source, cells = os.fspath(review), read_table(review, expected=_REQUIRED)
    given = _parsed(counts, cells, source)
    design = counts.records.assign(label="")
    if "records" in given:
        sizes = given[[*_CELL, "label", "records"]].drop_duplicates()
        totals = [table.groupby(_CELL)["records"].sum() for table in (sizes, design)]
        if totals[0].sub(totals[1], fill_value=0).any():
            raise InputError(f"{source}: the classes' `records` do not add up to the counts of the table.")
        design = design.drop(columns=["records", "label"]).merge(sizes.query("records > 0"))
    design = design.merge(given.groupby([*_CELL, "label"], as_index=False)["count"].sum(), how="outer")
    design = design.fillna({"count": 0, "records": 0}).astype({"count": int, "records": int})
    if len(over := design[design["count"] > design["records"]]):
        register = counts.registers[over["step"].iloc[0]]
        raise InputError(
            f"{source} has more reviewed records of {register} than the table has in their cell."
        )
    design = design[design["records"] > 0].reset_index(drop=True)
    design["group"] = counts.group_of_stratum().to_numpy()[design["stratum"]]
    classes = design.groupby(["step", "observed", "label", "group"])
    design = design.assign(
        review_class=classes.ngroup(),
        class_records=classes["records"].transform("sum"),
        class_sample=classes["count"].transform("sum"),
        class_name=[
            f"{counts.registers[step]}: linked to {counts.pattern_name(observed) or 'none'} {label}".strip()
            for step, observed, label in design[["step", "observed", "label"]].itertuples(index=False)
        ],
    )
    answers = given.merge(design[[*_CELL, "label", "review_class"]])
    return design, answers.loc[answers.index.repeat(answers["count"])]


def _parsed(counts: LinkageCounts, cells: pd.DataFrame, source: str) -> pd.DataFrame:
    optional = ["class", "records"] if match_name("class", cells) else []
    optional += ["false_link"] * bool(match_name("false_link", cells))
    names = {name: find_column(cells, name, source) for name in (*_REQUIRED, *counts.strata, *optional)}
    strata = counts.strata.where(counts.strata.notna(), None)
    stratum_of = {tuple(row): number for number, row in enumerate(strata.to_numpy())}

    def parse(number: int, row: dict[str, str | None]) -> dict[str, object]:
        where = f"{source}, row {number}"

        def position(name: str, among: tuple[str, ...], what: str) -> int:
            if (found := match_name(name.strip(), among)) is None:
                raise InputError(f"{where}: {what} must name {' or '.join(among)}.")
            return counts.registers.index(found)

        def pattern(column: str) -> int:
            text, earlier = row[column] or "", counts.registers[:step]
            parts = [text] if match_name(text, earlier) else filter(None, text.split("+"))
            return sum({1 << position(part, earlier, f"`{column}`, unless empty,") for part in parts})

        def whole(column: str) -> int:
            text = (row.get(column) or "").removesuffix(".0")
            if not text.isdecimal():
                raise InputError(f"{where}: `{column}` must be a whole number, without separators.")
            return int(text)

        step = position(row["register"] or "", counts.registers[1:], "`register`")
        if (stratum := stratum_of.get(tuple(row[name] for name in strata))) is None:
            raise InputError(f"{where}: the table has nobody with these covariates.")
        return {
            "step": step,
            "observed": pattern("observed"),
            "stratum": stratum,
            "true_pattern": pattern("true"),
            "link_correct": (row.get("false_link") or "0").casefold() in ("0", "0.0", "false", "no"),
            "label": row.get("class") or "",
            **{column: whole(column) for column in ("count", "records") if column in row},
        }

    if cells.empty:
        raise InputError(f"{source} has no rows.")
    rows = cells[list(names.values())].set_axis(list(names), axis=1).to_dict("records")
    return pd.DataFrame([parse(number, row) for number, row in enumerate(rows, start=1)])
