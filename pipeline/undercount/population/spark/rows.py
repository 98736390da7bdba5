"""Gives each row of linked/ the people that it stands for, as a weight and as a whole number.

The rows have plain names here: `key` is that of the stratum, whose levels are `c0`, `c1`, ...
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from undercount.engines.frames import exact_sum, from_driver, to_driver, with_columns
from undercount.engines.lookups import with_lookup
from undercount.estimation.result.figures import FitFigures
from undercount.files.cells import level_text
from undercount.population import tuning
from undercount.population.columns import IMPUTED, PERSONS, POPULATION_WEIGHT, UNOBSERVED, column_name
from undercount.population.hashes import Levels, level_hashes, mixed
from undercount.population.rounding import stratum_persons
from undercount.population.weights import GAP, cell_factors, key_of, sorting_plan, tickets
from undercount.registers.layout import IN_SCOPE
from undercount.schemas.places import PLACE_SHARE
from undercount_udfs.portable import null_if

_UNIT = 1 << tuning.WEIGHT_PLACES
_ADDED = (POPULATION_WEIGHT, UNOBSERVED, PERSONS, IMPUTED)
# Other than those of the rounding, which are numbered from zero.
_SALT_OF_STARTS = 1000


class Population:
    def __init__(self, figures: FitFigures, seed: int, names: Sequence[str]) -> None:
        """`names` are the columns of linked/ as the weighting writes it."""
        self._figures, self._seed, self._names = figures, seed, names
        self._strata: list[Levels] = [stratum.levels for stratum in figures.strata] or [()]
        self._estimates = np.array([each.estimate for each in figures.strata] or [figures.estimate])
        self._persons = stratum_persons(figures, seed)
        self._levels = [f"c{n}" for n in range(len(figures.covariates))]
        self.ids = [f"id{n}" for n in range(len(figures.lists))]
        # Users' names must not become identifiers.
        self._plain = {name: f"x{n}" for n, name in enumerate(names)}
        self._plain |= {
            n: n for n in ("pattern", "weight", "adjustment", IN_SCOPE, PLACE_SHARE) if n in names
        }
        self._plain |= dict(zip(figures.covariates, self._levels, strict=True))
        self._plain |= dict(zip((f"{name}_id" for name in figures.lists), self.ids, strict=True))
        weights = ["weight", PLACE_SHARE, *(f"weight_{name}" for name in figures.lists)]
        self._weights = [self._plain[name] for name in weights if name in names]
        self._nobody = "0" * len(figures.lists)

    def plain(self, linked: DataFrame) -> DataFrame:
        """Without the lines that an earlier call added. The last column is `imputed_from`."""
        rows = linked.toDF(*self._plain.values(), IMPUTED)
        return rows.where((F.col("pattern") != self._nobody) & F.col(IMPUTED).isNull())

    def weighted(self, rows: DataFrame) -> tuple[DataFrame, DataFrame]:
        """The rows with their weights, `stratum` and `piece`; and new ones for the strata that have none."""
        rows = self._with_shares(rows)
        cells = self._cells(rows)
        unknown = cells[cells["stratum"].isna()].groupby("key")["rows"].sum()
        if len(drawn := tickets(unknown, self._strata, self._estimates, self._seed)):
            rows = rows.unionByName(self._imputed(rows, drawn))
            cells = self._cells(rows)
        cells = cell_factors(cells.dropna(), self._estimates).astype({"stratum": np.int64})
        cells["pieces"] = -(-cells.groupby("stratum")["rows"].transform("sum") // tuning.PIECE_ROWS)
        schema = "key string, part string, stratum long, pieces long, seen double, unseen double"
        lookup = cells[["key", "part", "stratum", "pieces", "seen", "unseen"]]
        rows = with_lookup(rows, lookup, schema, ["key", "part"], "left")

        def people(factor: Column) -> Column:
            return F.coalesce(F.when(F.col(IN_SCOPE), F.col("share") * factor), F.lit(0.0))

        weight = people(F.col("seen") + F.col("unseen"))
        rows = rows.withColumns(
            {
                POPULATION_WEIGHT: weight,
                UNOBSERVED: people(F.col("unseen")),
                "units": F.floor(weight * _UNIT + 0.5).cast("long"),
                "piece": F.pmod(self._hash, F.col("pieces")),
            }
        )
        return rows, self._rowless(rows, cells)

    def plan(self, rows: DataFrame) -> pd.DataFrame:
        """Of the weighted rows: where each piece's running sum begins."""
        sums = rows.where("units > 0").groupBy("stratum", "piece")
        pieces = to_driver(sums.agg(F.count("*").alias("rows"), F.sum("units").alias("units")))
        hashes = mixed(level_hashes(self._strata, self._seed), _SALT_OF_STARTS)
        return sorting_plan(pieces, self._persons, hashes)[["stratum", "piece", "lot", "start", "offset"]]

    def whole(
        self, rows: DataFrame, plan: pd.DataFrame, rowless: DataFrame, variables: Sequence[str]
    ) -> DataFrame:
        """linked/, from weighted rows that have the `variables` as `v0`, `v1`, ..."""
        values, units = [f"v{n}" for n in range(len(variables))], F.col("units")
        schema = ", ".join(f"`{column}` long" for column in plan)
        rows = with_lookup(rows, plan, schema, ["stratum", "piece"], "left")
        # Rows that stand for nobody add nothing to the sums, so any lot can have them.
        spare = -1 - F.pmod(self._hash, F.lit(1024))
        rows = rows.withColumns({"lot": F.when(units > 0, F.col("lot")).otherwise(spare), "hash": self._hash})
        order = ["stratum", "piece", *values, "pattern", "hash", "units", "adjustment", "weight"]
        window = Window.partitionBy("lot").orderBy(*(F.col(column).asc_nulls_first() for column in order))
        so_far = F.sum(units).over(window.rowsBetween(Window.unboundedPreceding, Window.currentRow))
        rows = rows.withColumn("reach", so_far + F.col("offset"))

        def passed(point: Column) -> Column:
            return F.shiftright(F.greatest(point, F.lit(0)), tuning.WEIGHT_PLACES)

        before = F.col("reach") - units
        persons = passed(F.col("reach")) - F.when(before == F.col("start"), 0).otherwise(passed(before))
        rows = rows.withColumn(PERSONS, F.when(units > 0, persons).otherwise(0).cast("long"))
        # Users join on the ids, so a line with drawn covariates must not repeat them.
        kept = {"pattern", "adjustment", IN_SCOPE, *self._levels, *self._weights}
        own = [
            c if c in kept else F.when(F.col(IMPUTED).isNull(), F.col(c)).alias(c)
            for c in self._plain.values()
        ]
        columns = [*own, *values, *_ADDED]
        added = [column_name(column, self._figures.covariates) for column in _ADDED]
        rows = rows.select(*columns).unionByName(rowless, allowMissingColumns=True)
        return rows.toDF(*self._names, *variables, *added)

    @cached_property
    def _hash(self) -> Column:
        texts = [F.coalesce(column, F.lit("")) for column in self.ids]
        return F.xxhash64(F.concat_ws(GAP, F.lit(str(self._seed)), "pattern", *texts))

    @property
    def _person(self) -> Column:
        """A row's `person_id`, or its first record where an earlier release wrote none. Empty for nobody."""
        lists = self._figures.lists
        name = column_name("person_id", [*(f"{each}_id" for each in lists), *self._figures.covariates])
        if name in self._names:
            return F.coalesce(self._plain[name], F.lit(""))
        records = (F.concat(F.lit(f"{each}:"), column) for each, column in zip(lists, self.ids, strict=True))
        return F.coalesce(*records, F.lit(""))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {key_of(levels): number for number, levels in enumerate(self._strata)}

    def _with_shares(self, rows: DataFrame) -> DataFrame:
        part, share = F.col("pattern"), F.greatest("weight", F.lit(0.0))
        if self._figures.survey:
            # People on the registers count alike whether the survey met them or not.
            part = F.substring("pattern", 1, len(self._nobody) - 1)
            share = F.when(part == self._nobody[1:], share).otherwise(self._without_survey)
        levels = [F.coalesce(level, F.lit("")) for level in self._levels]
        key = F.concat_ws(GAP, *levels) if levels else F.lit("")
        return rows.withColumns({"key": key, "part": part, "share": share, "counted": F.col("weight")})

    @property
    def _without_survey(self) -> Column:
        """A row's weight after the last register, less what was taken off it after the survey's step."""
        lists, weight = self._figures.lists, F.col("weight")
        # The first register has no step, and so no weight.
        first = F.col(PLACE_SHARE) if PLACE_SHARE in self._names else F.lit(1.0)
        before = F.col(self._plain[f"weight_{lists[-2]}"]) if len(lists) > 2 else first
        taken_off = F.col(self._plain[f"weight_{lists[-1]}"]) - weight
        has_record = F.coalesce(*self.ids).isNotNull()
        return F.greatest(F.when(has_record, before - taken_off).otherwise(weight), F.lit(0.0))

    def _cells(self, rows: DataFrame) -> pd.DataFrame:
        alike = rows.where(F.col(IN_SCOPE)).groupBy("key", "part", "counted", "share").count()
        sums = exact_sum("counted", "count"), exact_sum("share", "count"), F.sum("count").alias("rows")
        cells = to_driver(alike.groupBy("key", "part").agg(*sums))
        cells = cells.rename(columns={"counted": "weight"}).sort_values(["key", "part"], ignore_index=True)
        numbers = {
            key: self._numbers.get(key_of([level_text(level) for level in key.split(GAP)]))
            for key in cells["key"].unique()
        }
        return cells.assign(stratum=cells["key"].map(numbers).astype(float))

    def _imputed(self, rows: DataFrame, drawn: pd.DataFrame) -> DataFrame:
        """A further line for each row with an unknown covariate, in a stratum that could be its own."""
        columns, sizes = rows.columns, drawn[["key", "tickets"]].drop_duplicates()
        lines = with_lookup(rows.where(F.col(IN_SCOPE)), sizes, "key string, tickets long", ["key"], "inner")
        lines = lines.withColumn("ticket", F.pmod(F.xxhash64(self._hash), F.col("tickets")))
        strata, schema = drawn.drop(columns="tickets"), "key string, ticket long, drawn string"
        lines = with_lookup(lines, strata, schema, ["key", "ticket"], "inner")
        levels = F.split("drawn", GAP)
        changes = {c: null_if(F.get(levels, n), "") for n, c in enumerate(self._levels)}
        changes |= {"key": F.col("drawn"), "adjustment": F.lit(True), IMPUTED: self._person}
        # The row's first line keeps its weights, so that they add up as before.
        changes |= dict.fromkeys(self._weights, F.lit(0.0))
        return with_columns(lines, changes).select(*columns)

    def _rowless(self, rows: DataFrame, cells: pd.DataFrame) -> DataFrame:
        table = pd.DataFrame(self._strata, columns=self._levels, dtype=object)
        table = table.assign(people=self._estimates, persons=self._persons)
        table = table[~table.index.isin(cells["stratum"]) & (self._estimates > 0)]
        texts = "".join(f"{level} string, " for level in self._levels)
        added = from_driver(rows.sparkSession, table, f"{texts}{POPULATION_WEIGHT} double, {PERSONS} long")
        marks = {"pattern": self._nobody, "weight": 0.0, "adjustment": True, IN_SCOPE: True}
        return added.withColumns(
            {name: F.lit(mark) for name, mark in marks.items()} | {UNOBSERVED: F.col(POPULATION_WEIGHT)}
        )
