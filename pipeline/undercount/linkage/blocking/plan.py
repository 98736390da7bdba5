"""What a step will compare and block on, what that will cost, and where it will lose links."""

from collections.abc import Sequence
from dataclasses import dataclass

from undercount.config.sections import PIECES, Limits
from undercount.errors import InputError
from undercount.linkage.blocking.rule_choice import choose_rules
from undercount.registers.layout import ColumnSpec, Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.sample import Sample, block_pairs

PAIRS_ALWAYS_ALLOWED = 100_000_000
PAIRS_ALLOWED_PER_RECORD = 200


@dataclass(frozen=True)
class Rule:
    columns: tuple[str, ...]
    name: str
    pairs: float
    """Estimated, counting a block that will be refined as one of the largest size allowed."""
    largest_block: float


@dataclass(frozen=True)
class Plan:
    """`earlier` and `new` are the same register when the step looks for its duplicates."""

    register: str
    earlier: Sequence[Sample]
    new: Sample
    fields: list[ColumnSpec]
    rules: list[Rule]
    block_pairs: int
    """The most pairs of a block that is compared in full."""

    @property
    def samples(self) -> list[Sample]:
        return [*(sample for sample in self.earlier if sample is not self.new), self.new]

    @property
    def is_within(self) -> bool:
        return self.new in self.earlier

    @property
    def pairs(self) -> float:
        return sum(rule.pairs for rule in self.rules)

    @property
    def columns(self) -> list[str]:
        blocked = [column for rule in self.rules for column in rule.columns]
        return list(dict.fromkeys([item.column for item in self.fields] + blocked))


def allowed_pairs(records: int) -> int:
    """For a step of a register of that size, unless the configuration says otherwise."""
    return PAIRS_ALWAYS_ALLOWED + PAIRS_ALLOWED_PER_RECORD * records


def plan_step(
    layout: Layout,
    position: int,
    earlier: Sequence[Sample],
    new: Sample,
    blocking: list[list[str]] | None,
    limits: Limits,
    *,
    trusted: bool,
) -> Plan:
    """Uses the fields and rules that both sides have. Refuses a step that cannot link or costs too much.

    A step with a `trusted` identifier on both sides can do without any rule.
    """
    name = layout.registers[position].name
    shared = {column for sample in earlier for column in sample.hashes} & set(new.hashes)
    fields = [item for item in layout.fields if item.column in shared]
    limit = limits.candidate_pairs or allowed_pairs(new.records)
    if blocking is None:
        kinds = {item.column: item.kind for item in fields}
        pieces = {c: [f"{c}_{piece}" for piece in PIECES.get(kind, ())] for c, kind in kinds.items()}
        meetings = [(sample, new) for sample in earlier]
        wanted = choose_rules(meetings, kinds, limits.block_pairs, pieces=pieces, most_pairs=limit)
    else:
        wanted = list(dict.fromkeys(map(layout.columns_of, blocking)))
    rules = [
        _cost(layout, rule, earlier, new, limits.block_pairs) for rule in wanted if shared.issuperset(rule)
    ]
    if not rules and not trusted:
        cause = "no blocking rule has all its fields" if fields else "no field has values"
        known = ", ".join(item.name for item in fields) or "none"
        raise InputError(f"cannot link {name!r}: {cause} on both sides (fields on both sides: {known})")
    plan = Plan(name, earlier, new, fields, rules, limits.block_pairs)
    if plan.pairs > limit:
        worst = max(rules, key=lambda rule: rule.pairs)
        raise InputError(
            f"linking {name!r} would compare about {plan.pairs:,.0f} pairs, {worst.pairs:,.0f} of them by "
            f"the rule {worst.name}. Add a field to that rule, or raise limits.candidate_pairs ({limit:,})"
        )
    return plan


def _cost(
    layout: Layout, columns: tuple[str, ...], earlier: Sequence[Sample], new: Sample, limit: int
) -> Rule:
    name = "[" + ", ".join(map(layout.name_of, columns)) + "]"
    other = {item.column: item.and_partner(layout.fields)[-1].column for item in layout.fields}
    pairs = block_pairs(earlier, new, columns, [other.get(column, column) for column in columns])
    oversized = new.block_sizes(columns).reindex(pairs.index[pairs > limit]).sum()
    # Refining rescues a few odd values, not a rule that is too loose for most records.
    counted = pairs if oversized > len(new.hashes) / 2 else pairs.clip(upper=limit)
    return Rule(columns, name, float(counted.sum()), float(pairs.max()) if len(pairs) else 0.0)


def plan_warnings(plan: Plan, layout: Layout, registers: Sequence[RegisterFacts]) -> list[str]:
    compared = {item.column for item in plan.fields}
    repeats = sorted({pair for each in registers for pair in each.repeats if compared.issuperset(pair)})
    needs = [set(layout.fields_behind(rule.columns)) for rule in plan.rules]
    needs = [own | {part for whole, part in repeats if whole in own} for own in needs]
    if needs and len(compared) > 1 and (common := set.intersection(*needs)):
        names = " or ".join(sorted(map(layout.name_of, common)))
        return [
            f"Linking {plan.register}: every blocking rule is lost to an error in {names}, and so is the "
            "link. Add a rule that does without."
        ]
    return []
