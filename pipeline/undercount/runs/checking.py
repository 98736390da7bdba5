"""Looks at a configuration and its registers without linking them."""

import contextlib
import html
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from undercount.config import load_config
from undercount.config.loading import ConfigSource, Overrides
from undercount.registers.prepared import check_levels
from undercount.runs.context import Run
from undercount.runs.runner import execute, open_run
from undercount.runs.stages.link import checked_plans

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_COMMONEST = 3


@dataclass(frozen=True, repr=False)
class CheckResult:
    """Three tables of frequencies, never values. Large registers are judged by a sample."""

    registers: pd.DataFrame
    fields: pd.DataFrame
    blocking: pd.DataFrame
    warnings: list[str]

    def summary(self) -> str:
        tables = [f"{title}\n{table.to_string(index=False)}" for title, table in self._tables().items()]
        return "\n\n".join([*tables, "\n".join(self._remarks())])

    def _repr_html_(self) -> str:
        tables = (
            f"<p><b>{title}</b></p>{table.to_html(index=False)}" for title, table in self._tables().items()
        )
        return "".join(tables) + "".join(f"<p>{html.escape(remark)}</p>" for remark in self._remarks())

    def _tables(self) -> dict[str, pd.DataFrame]:
        fields = self.fields.assign(
            missing=self.fields["missing"].map("{:.1%}".format),
            commonest=[", ".join(f"{share:.2%}" for share in shares) for shares in self.fields["commonest"]],
        )
        blocking = self.blocking.assign(
            **{c: self.blocking[c].map("{:,}".format) for c in ("pairs", "largest block")}
        )
        return {"Registers": self.registers, "Fields": fields, "Blocking (in pairs)": blocking}

    def _remarks(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings] or ["No problem found."]


def check(
    config: ConfigSource,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    spark: "SparkSession | None" = None,
    frames: Mapping[str, Any] | None = None,
) -> CheckResult:
    """Prepares the registers and estimates each blocking rule's cost. Refuses what `run` would.

    The prepared registers stay in `out`, where `run` reuses them. Without it they go to a temporary folder
    on this machine, which executors elsewhere cannot reach. The other arguments are those of `run`.
    """
    settings = load_config(config, overrides)
    with contextlib.ExitStack() as stack:
        folder = out or stack.enter_context(tempfile.TemporaryDirectory(prefix="undercount-"))
        run = stack.enter_context(open_run(settings, folder, spark, frames))
        execute(run, first="prepare", last="prepare")
        return _findings(run)


def _findings(run: Run) -> CheckResult:
    rules = [(plan.register, rule) for plan in checked_plans(run, 1) for rule in plan.rules]
    warnings = [warning for facts in run.facts for warning in facts.warnings] + check_levels(
        run.layout, run.facts
    )
    warnings += [
        f"Linking {register}: the rule {rule.name} has a block of about {rule.largest_block:,.0f} pairs, "
        "which will be refined or set aside (limits.block_pairs)."
        for register, rule in rules
        if rule.largest_block > run.config.limits.block_pairs
    ]
    registers = [
        (f.name, f.rows_read, f.removed_by_filter, f.merged_as_duplicates, f.records) for f in run.facts
    ]
    fields = [
        (
            facts.name,
            item.name,
            1 - facts.filled.get(item.column, 0) / facts.records,
            (sample.block_sizes([item.column]).nlargest(_COMMONEST) / len(sample.hashes)).tolist(),
        )
        for facts, sample in zip(run.facts, run.samples, strict=True)
        for item in run.layout.fields
    ]
    blocking = [
        (register, rule.name, round(rule.pairs), round(rule.largest_block)) for register, rule in rules
    ]
    return CheckResult(
        pd.DataFrame(registers, columns=["register", "rows", "filtered out", "duplicates", "records"]),
        pd.DataFrame(fields, columns=["register", "field", "missing", "commonest"]),
        pd.DataFrame(blocking, columns=["step", "rule", "pairs", "largest block"]),
        warnings,
    )
