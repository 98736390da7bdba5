"""Finds each person's listed household. Ids are hashed where they are read, and only sums leave Spark.

The rows are those of linked/ that are in scope, with plain names: `id0`, ... for the registers, `c0`, ... for
the covariates and `v0`, ... for the variables.
"""

from collections.abc import Mapping, Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import hashed, joined, to_driver, uniform, union, without_crowded
from undercount.engines.shallow import all_of
from undercount.households import tuning
from undercount.households.areas import HOME, Areas
from undercount.households.summary import ELSEWHERE, KINDS, NO_ID, NOWHERE
from undercount.households.thinning import COLLECTIVE
from undercount.population.columns import IMPUTED, PERSONS, POPULATION_WEIGHT, UNOBSERVED, column_name
from undercount.registers.layout import HOUSEHOLD, IN_SCOPE, ColumnSpec, Layout
from undercount.registers.profile.placeholders import DUMMY
from undercount.registers.spark.clean.multivalued import first_value
from undercount.review.candidates.addresses import Address

# Zeros and marks, nines, a small negative number, a word for nothing, or a number that a spreadsheet rounded.
_NO_ID = (
    r"^([0 .,*?#_/-]*|9{4,}|-[0-9]{1,2}|X+|N/?A|#N/A|NAN|NULL|NONE|UNKNOWN|MISSING"
    r"|[0-9]([.,][0-9]+)?E\+[0-9]+)$"
)
UNIT = 1 << 20
"""Shares of a person are summed as whole multiples of its inverse, which every engine adds up alike."""


def in_units(value: Column) -> Column:
    return F.floor(value * UNIT + 0.5).cast("long")


def is_on(position: int) -> Column:
    return F.substring("pattern", position + 1, 1) == "1"


def plain_rows(linked: DataFrame, layout: Layout, variables: Sequence[str]) -> DataFrame:
    """`person` is the same on all lines of a combined row, and `is_own` marks the first."""
    covariates, ids = [item.name for item in layout.covariates], [f"{name}_id" for name in layout.names]
    numbered = {name: F.col(f"x{n}") for n, name in enumerate(linked.columns)}
    weight, unobserved, persons, imputed = (
        numbered[column_name(name, covariates)] for name in (POPULATION_WEIGHT, UNOBSERVED, PERSONS, IMPUTED)
    )
    records = [F.concat(F.lit(f"{name}:"), numbered[f"{name}_id"]) for name in layout.names]
    person_id = column_name("person_id", [*ids, *covariates])
    known_as = [numbered[person_id]] if person_id in numbered else records
    rows = linked.toDF(*(f"x{n}" for n in range(len(numbered))))
    return rows.where(numbered[IN_SCOPE]).select(
        F.coalesce(imputed, *known_as, F.lit("")).alias("person"),
        (~numbered["adjustment"]).alias("is_own"),
        numbered["pattern"].alias("pattern"),
        weight.alias("weight"),
        unobserved.alias("unobserved"),
        persons.alias("persons"),
        *(
            numbered[name].alias(f"{prefix}{n}")
            for prefix, names in (("id", ids), ("c", covariates), ("v", variables))
            for n, name in enumerate(names)
        ),
    )


class IdRegister:
    """The register whose ids tell the households."""

    def __init__(self, rows: DataFrame, records: DataFrame, position: int, layout: Layout) -> None:
        self._rows, self._position = rows, position
        self._records = records.withColumn(HOME, _id()).where(F.col(HOME).isNotNull())
        self.covariates = [item.column for item in layout.covariates]
        self.fields = [item for item in layout.fields if item.column in records.columns]

    def sample(self, share: float) -> pd.DataFrame:
        """For `find_areas`."""
        records = self._records.where(uniform(F.col(HOME)) < share)
        members = self._members(without_crowded(records, HOME, tuning.LARGEST_COLLECTIVE), self.fields)
        columns = [HOME, *self.covariates, *(item.column for item in self.fields)]
        hashes = (F.coalesce(hashed(F.col(c).cast("string")), F.lit(0)).alias(c) for c in columns)
        return to_driver(members.select(*hashes)).sort_values(columns, ignore_index=True)

    def with_sizes(self, areas: Areas) -> DataFrame:
        """The rows, with the `members` of their household, and that as a `listed` size: zero without one."""
        members = self._members(self._records, [])
        members = members.where(all_of(F.col(c).isNotNull() for c in [HOME, *areas.local_to])).select(
            "person",
            F.xxhash64(HOME, *areas.local_to).alias(HOME),
            F.col(HOME).rlike(DUMMY).alias("is_dummy"),
            F.xxhash64(F.lit(0), *areas.shared).alias("area"),
        )
        parts = members.groupBy(HOME, "is_dummy", "area").agg(F.count("*").alias("part"))
        homes = parts.groupBy(HOME, "is_dummy").agg(
            F.sum("part").alias("members"), F.max("part").alias("most")
        )
        size = F.col("members")
        is_hall = ~F.col("is_dummy") & (2 * F.col("most") > size) & (size <= tuning.LARGEST_COLLECTIVE)
        homes = homes.where((size <= tuning.LARGEST_PRIVATE) | is_hall).select(HOME, "members")
        sizes = joined(members, homes, HOME, "shuffle_hash").select("person", "members")
        rows = self._rows.join(sizes.hint("shuffle_hash"), "person", "left")
        return rows.withColumn("listed", F.least(F.coalesce("members", F.lit(0)), F.lit(COLLECTIVE)))

    def _members(self, records: DataFrame, fields: Sequence[ColumnSpec]) -> DataFrame:
        """The register's own covariates come first, as they are of the same date as its ids."""
        own = [column for column in self.covariates if column in records.columns]
        records = records.select(
            F.col("id").alias(f"id{self._position}"),
            HOME,
            *(F.col(column).alias(f"own_{column}") for column in own),
            *(first_value(item).alias(item.column) for item in fields),
        )
        rows = self._rows.where(F.col("is_own") & is_on(self._position))
        return joined(rows, records, f"id{self._position}", "shuffle_hash").select(
            "person",
            HOME,
            *(F.coalesce(f"own_{c}", c).alias(c) if c in own else c for c in self.covariates),
            *(item.column for item in fields),
        )


def witness_homes(
    rows: DataFrame,
    position: int,
    witnesses: Mapping[int, tuple[DataFrame, Address]],
    areas: Sequence[str],
    survey: int | None,
) -> pd.DataFrame:
    """The table of `households.witnesses`, from rows with sizes. `position` is that of the ids' register."""
    listed, members = F.col("listed"), []
    for n, (records, address) in witnesses.items():
        # Of the registers, only the first that has an unlisted person speaks for them.
        earlier = [~is_on(other) for other in witnesses if other < n != survey]
        speaks = all_of([listed == 0, *earlier])
        on_none = F.col("pattern").rlike("^0*1$") if n == survey else F.lit(False)
        kind = F.when(is_on(position), NO_ID).when(on_none, NOWHERE).otherwise(ELSEWHERE)
        people = F.when(on_none, F.col("weight")).otherwise(F.col("weight") - F.col("unobserved"))
        own = rows.where(F.col("is_own") & is_on(n)).select(
            F.col(f"id{n}").alias("id"),
            "listed",
            F.when(speaks, kind).alias("kind"),
            in_units(people).alias("people"),
        )
        homes = records.select("id", _home(address, [c for c in areas if c in records.columns])).dropna()
        members.append(joined(own, homes, "id", "shuffle_hash").withColumn("witness", F.lit(n)))
    sums = {
        "alone": F.count_if(listed == 1),
        "with_others": F.count_if((listed > 1) & (listed < COLLECTIVE)),
    }
    for each in KINDS:
        sums[f"rows{each}"] = F.count_if(F.col("kind") == each)
        sums[f"people{each}"] = F.sum(F.when(F.col("kind") == each, F.col("people")).otherwise(0))
    by_home = (
        union(members)
        .groupBy("witness", HOME)
        .agg(
            F.least(F.count("*"), F.lit(COLLECTIVE)).alias("members"),
            F.least(F.count_if(listed > 0), F.lit(2)).alias("listed"),
            *(value.alias(name) for name, value in sums.items()),
        )
    )
    totals = {name: F.sum(name) for name in sums}
    totals |= {f"squares{n}": F.sum(in_units(F.pow(F.col(f"people{n}") / UNIT, 2))) for n in KINDS}
    by = ["witness", "members", "listed"]
    table = to_driver(by_home.groupBy(*by).agg(*(value.alias(name) for name, value in totals.items())))
    scaled = [name for name in totals if name.startswith(("people", "squares"))]
    return table.assign(**{name: table[name] / UNIT for name in scaled}).sort_values(by, ignore_index=True)


def _id() -> Column:
    written = F.trim(F.col(HOUSEHOLD))
    return F.when(~F.upper(written).rlike(_NO_ID), written)


def _home(address: Address, areas: Sequence[str]) -> Column:
    """A hash of an id or an address within its area, or null."""
    parts = [
        _id() if part.item.column == HOUSEHOLD else first_value(part.item).cast("string") for part in address
    ]
    needed = [value.isNotNull() for value, part in zip(parts, address, strict=True) if not part.may_be_empty]
    values = [F.coalesce(value, F.lit("")) for value in [*parts, *map(F.col, areas)]]
    return F.when(all_of(needed), F.xxhash64(*values)).alias(HOME)
