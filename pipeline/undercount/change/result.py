"""What `diff` gives back."""

from dataclasses import dataclass

import pandas as pd

from undercount.display import Block, Displayed, Facts, Sentences, Table, formatted
from undercount.errors import InputError
from undercount.schemas.change import ACCOUNTS, Account, Change

_SHOWN_MARGINS = 24


@dataclass(frozen=True, repr=False)
class ChangeResult(Displayed):
    """The change from one run to another. It is exact, and so not protected for publication."""

    figures: Change

    @property
    def change(self) -> float:
        return self.figures.change

    @property
    def se(self) -> float:
        return self.figures.se

    @property
    def interval(self) -> tuple[float, float]:
        return self.figures.interval

    @property
    def accounts(self) -> dict[Account, float]:
        return dict(self.figures.accounts)

    @property
    def margins(self) -> list[dict[str, object]]:
        return self.figures.to_dict()["margins"]

    def to_dict(self) -> dict[str, object]:
        return self.figures.to_dict()

    def to_pandas(self, part: str = "margins") -> pd.DataFrame:
        """`margins` or `accounts`."""
        if part == "accounts":
            return pd.DataFrame(self.accounts.items(), columns=["account", "people"])
        if part != "margins":
            raise InputError(f"There is no table {part!r}; choose margins or accounts.")
        rows = [
            (", ".join(m.levels), ", ".join(m.levels.values()), m.old, m.new, m.change, m.se, *m.interval)
            for m in self.figures.margins
        ]
        return pd.DataFrame(rows, columns=["margin", "level", "old", "new", "change", "se", "lower", "upper"])

    def __repr__(self) -> str:
        lower, upper = self.interval
        return f"ChangeResult({self.change:+z,.0f}, interval {lower:+z,.0f} to {upper:+z,.0f})"

    def _blocks(self) -> list[Block]:
        figures = self.figures
        facts = [
            ("Estimates", f"{figures.old:,.0f} and {figures.new:,.0f}"),
            ("Change", in_words(figures)),
            ("Shared", f"two runs that shared nothing would give se {figures.independent_se:,.0f}"),
        ]
        if figures.changed_settings:
            facts.append(("Settings", f"changed: {', '.join(figures.changed_settings)}"))
        accounts = [(ACCOUNTS[name], f"{people:+z,.0f}") for name, people in figures.accounts.items()]
        blocks: list[Block] = [Facts(facts), Facts(accounts)]
        if len(margins := self.to_pandas()):
            more = (
                f" (the first {_SHOWN_MARGINS} of {len(margins):,})" if len(margins) > _SHOWN_MARGINS else ""
            )
            signed = dict.fromkeys(("change", "lower", "upper"), "+z,.0f")
            blocks.append(
                Table(formatted(margins.head(_SHOWN_MARGINS), se=",.1f", **signed), f"Margins{more}")
            )
        drafts = [
            name
            for name, ready in (("old", figures.old_is_ready), ("new", figures.new_is_ready))
            if not ready
        ]
        remarks = [
            f"The {name} run was not declared fit to publish, so the change is not." for name in drafts
        ]
        return [*blocks, Sentences([*figures.assumptions, *remarks])]


def in_words(change: Change) -> str:
    lower, upper = change.interval
    spread = f"{100 * change.level:g}% interval {lower:+z,.0f} to {upper:+z,.0f}, se {change.se:,.0f}"
    return f"{change.change:+z,.0f} ({spread})"
