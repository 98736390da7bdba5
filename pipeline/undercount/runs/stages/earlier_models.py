"""Finds the model that a step starts from in the run that this one follows."""

import hashlib
from typing import NamedTuple

from undercount.files.names import fold
from undercount.linkage.model.earlier_start import usable_part
from undercount.linkage.model.fellegi_sunter import Model
from undercount.runs.context import Run


class EarlierModel(NamedTuple):
    saved: bytes
    same_registers: bool
    """Whether the register was linked to the same ones as now."""

    @property
    def mark(self) -> tuple[str, bool]:
        return hashlib.sha256(self.saved).hexdigest(), self.same_registers

    def usable_for(self, untrained: Model) -> Model | None:
        return usable_part(untrained, self.saved, same_registers=self.same_registers)


def earlier_model(run: Run, step: int) -> EarlierModel | None:
    """None for a register that is new, or came first and so had no step."""
    if run.config.linkage.frozen_models or not (followed := run.followed):
        return None
    now, before = ([fold(name) for name in each.config.names] for each in (run, followed))
    if now[step] not in before[1:]:
        return None
    position = before.index(now[step])
    name = next(name for name in followed.receipt(f"link-{position}").outputs if name.startswith("models/"))
    return EarlierModel(followed.read(name), set(now[:step]) == set(before[:position]))
