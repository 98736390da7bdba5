"""Trains a step's model without labels, from a bounded sample of its pairs."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.linkage import tuning
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.earlier_start import start_from
from undercount.linkage.model.em import Pairs, Parameters, fit_between, fit_within
from undercount.linkage.model.factors import Field
from undercount.linkage.model.fellegi_sunter import (
    Comparison,
    ComparisonLevel,
    Conditional,
    Model,
    Relatives,
    scored_levels,
)
from undercount.linkage.spark.blocking import Blocking
from undercount.linkage.spark.scoring import comparison_vectors
from undercount.linkage.spark.sides import RULE_BITS, Side, join_blocks
from undercount.linkage.spark.term_frequencies import Frequencies
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.sample import chance_agreement
from undercount.registers.spark.counts import sampled

_RANDOM_RECORDS = 4_000
_RANDOM_RULE = 2**RULE_BITS - 1
_ENOUGH_TO_COUNT = 100
_ENDS = ["unique_id_r", "unique_id_l"]


@dataclass(frozen=True)
class Training:
    plan: Plan
    layout: Layout
    earlier: Side
    new: Side
    blocking: Blocking
    frequencies: Frequencies

    def train(self, untrained: Model, earlier: Model | None = None) -> Model:
        """u comes from random pairs; m and the prior from sampled records, each with all its pairs."""
        pairs_per_record = self.plan.pairs / self.new.records
        wanted = min(
            self.new.records,
            tuning.TRAINING_RECORDS,
            max(tuning.TRAINING_PAIRS / max(pairs_per_record, 1), 200),
        )
        vectors = self._vectors(untrained, wanted)
        vectors = vectors[vectors["unique_id_l"] != vectors["unique_id_r"]]
        random = vectors[vectors["match_key"] == _RANDOM_RULE]
        # A fixed order makes the sums, and so the model, the same on every cluster.
        blocked = vectors[vectors["match_key"] != _RANDOM_RULE].sort_values(_ENDS)
        pair = blocked.groupby(_ENDS).ngroup().to_numpy()
        distinct = blocked.drop_duplicates(_ENDS)
        fields = [
            self._field(
                untrained, c, distinct, self._found_without(c, blocked, pair), self.estimate_u(c, random)
            )
            for c in untrained.comparisons
        ]
        record, row = (pd.factorize(distinct[name])[0] for name in _ENDS)
        rows = self.earlier.records
        pairs = Pairs(fields, record, row, wanted, rows, self.new.records, np.ones(len(record)))
        if self.plan.is_within:
            fit = fit_within(pairs, _personal(self.plan.fields))
            return _trained(untrained, pairs, fit, min(fit.match_rate / rows, 0.5))
        columns = [item.column for item in self.plan.fields]
        fit = fit_between(pairs, start_from(earlier, columns, pairs) if earlier else None)
        odds = pairs.prior_odds(fit.match_rate)
        return _trained(untrained, pairs, fit, min(odds / (1 + odds), 0.5))

    def _field(
        self,
        model: Model,
        comparison: Comparison,
        pairs: pd.DataFrame,
        informative: np.ndarray,
        u: np.ndarray,
    ) -> Field:
        column, levels = comparison["output_column_name"], scored_levels(comparison)
        columns = [item.column for item in self.plan.fields]
        item, association = self.plan.fields[columns.index(column)], model.among_strangers.get(column)
        return Field(
            gamma=pairs[f"gamma_{column}"].to_numpy(np.int64),
            informative=informative,
            term_frequency=_term_frequency(levels[-1], pairs, u[-1]),
            u=u,
            start_m=np.array([level["m_probability"] for level in levels]),
            fixed_m=np.array([level.get("fix_m_probability", False) for level in levels]),
            parent=columns.index(association.parent) if association else None,
            conditional=pairs[f"tf_{column}_given_r"].to_numpy() if association else None,
            ordered=not item.compared.comparison,
        )

    def _vectors(self, model: Model, wanted: float) -> pd.DataFrame:
        chosen = self.new.using(sampled(self.new.frame, self.new.records, wanted))
        left, right = (min(side.records, _RANDOM_RECORDS) for side in (self.earlier, self.new))
        buckets = max(left * right // tuning.RANDOM_PAIRS, 1)

        def with_random(side: Side, blocks: DataFrame) -> DataFrame:
            bucket = F.pmod(F.xxhash64("key", F.lit(buckets)), F.lit(buckets))
            random = sampled(side.frame, side.records, _RANDOM_RECORDS)
            random = random.withColumn("block", F.shiftleft(bucket, RULE_BITS) + _RANDOM_RULE)
            return blocks.union(random.withColumn("match_key", F.lit(_RANDOM_RULE)).select(blocks.columns))

        earlier = with_random(self.earlier, self.blocking.blocks(self.earlier, earlier=True))
        new = self.frequencies.as_hashes(
            with_random(self.new, self.blocking.blocks(chosen, earlier=False)),
            once=sampled(self.new.frame, self.new.records, max(wanted, _RANDOM_RECORDS)),
        )
        compared = {item.column: self.earlier.slots[item.column] for item in self.plan.fields}
        slots = {column: self.earlier.slots[column] for column in self.plan.columns}
        pairs = self.blocking.under_whole_rules(join_blocks(earlier, new, slots, small_new=True), slots)
        vectors = comparison_vectors(self.frequencies.comparable(pairs, compared), model)
        return self.frequencies.filled_in(to_driver(vectors.drop(*(f"tf_{c}_l" for c in compared))))

    def _found_without(self, comparison: Comparison, blocked: pd.DataFrame, pair: np.ndarray) -> np.ndarray:
        """Only pairs that some rule finds whatever this field holds can show how often it agrees."""
        column = comparison["output_column_name"]
        free = [
            n for n, r in enumerate(self.plan.rules) if column not in self.layout.fields_behind(r.columns)
        ]
        return np.bincount(pair, blocked["match_key"].isin(free)) > 0

    def estimate_u(self, comparison: Comparison, random: pd.DataFrame) -> np.ndarray:
        """u is proportional to a level's random pairs + 1/2. Manual: linkage.md#the-u-probabilities"""
        column, levels = comparison["output_column_name"], scored_levels(comparison)
        seen = random[f"gamma_{column}"].to_numpy()
        counts = np.bincount(seen[seen >= 0], minlength=len(levels))
        u = (counts + 0.5) / (counts + 0.5).sum()
        if counts[-1] < _ENOUGH_TO_COUNT and levels[-1]["label_for_charts"] == "same":
            u[-1] = chance_agreement(self.plan.samples, column)
        return np.array([level.get("u_probability", own) for level, own in zip(levels, u, strict=True)])


def _personal(fields: list[ColumnSpec]) -> list[int]:
    """Those that can tell the members of a family apart. Any name may be the given one, unless one is."""
    kinds = [item.part or item.kind for item in fields]
    wanted = ("date", "given_name" if "given_name" in kinds else "name")
    return [n for n, kind in enumerate(kinds) if kind in wanted]


def _trained(untrained: Model, pairs: Pairs, fit: Parameters, prior: float) -> Model:
    comparisons = copy.deepcopy(untrained.comparisons)
    columns = [comparison["output_column_name"] for comparison in comparisons]
    for comparison, field, m in zip(comparisons, pairs.fields, fit.m, strict=True):
        for level, level_m, level_u in zip(scored_levels(comparison), m.own, field.u, strict=True):
            level.update({"m_probability": _rounded(level_m), "u_probability": _rounded(level_u)})
    among_matches = {
        column: Conditional(columns[m.parent], [list(map(_rounded, row)) for row in m.given])
        for column, m in zip(columns, fit.m, strict=True)
        if m.parent is not None and m.given is not None
    }
    relatives = [
        Relatives(
            _rounded(kin.rate / pairs.rows),
            {c: list(map(_rounded, own)) for c, own in zip(columns, kin.inherited, strict=True) if own.any()},
        )
        for kin in fit.relatives
    ]
    return replace(
        untrained,
        comparisons=comparisons,
        prior=_rounded(prior),
        among_matches=among_matches,
        relatives=relatives,
    )


def _term_frequency(level: ComparisonLevel, pairs: pd.DataFrame, u: float) -> np.ndarray | None:
    """What takes the place of u at the best level, under Splink's options."""
    if "tf_adjustment_column" not in level:
        return None
    shares = (
        pairs[f"tf_{level['tf_adjustment_column']}_r"].to_numpy().clip(level.get("tf_minimum_u_value", 0))
    )
    weight = level.get("tf_adjustment_weight", 1)
    return shares**weight * u ** (1 - weight)


def _rounded(value: float) -> float:
    """Hides the last digits, which can differ between processors."""
    return float(f"{value:.6g}")
