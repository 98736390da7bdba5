"""With `keep_snapshot`, a run goes on from the registers as it prepared them, whatever their sources do."""

import datetime
import logging
from dataclasses import dataclass

from undercount.exchange.manifest import InputFingerprint
from undercount.runs.folder import RunFolder
from undercount.runs.receipts import Prepared

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    fingerprint: InputFingerprint
    taken: str

    @property
    def age(self) -> str:
        elapsed = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(self.taken)
        hours = elapsed / datetime.timedelta(hours=1)
        return f"{elapsed.days} days" if hours >= 48 else f"{hours:.1f} hours"


def stored_snapshot(folder: RunFolder, position: int, register: str) -> Snapshot | None:
    receipt = folder.receipt(f"prepare-{position}", Prepared)
    found = [each for each in receipt.summary.inputs if each.register == register] if receipt else []
    return Snapshot(found[0], receipt.finished) if receipt and found else None


def announce_kept(snapshot: Snapshot) -> None:
    logger.info(
        "Register %r is as prepared at %s, %s ago. Its source is not looked at; --refresh takes up newer "
        "data.",
        snapshot.fingerprint.register,
        snapshot.taken,
        snapshot.age,
    )


def announce_discarded(folder: RunFolder, names: list[str], changed: dict[int, Snapshot]) -> None:
    """`changed` has the snapshots that newer data replace, by position."""
    if not changed:
        logger.info("No register has newer data, so nothing is discarded")
        return
    lost = [f"the snapshot of {names[n]!r} from {snapshot.taken}" for n, snapshot in changed.items()]
    steps = range(max(min(changed), 1), len(names))
    lost += [f"the links of {names[n]!r}" for n in steps if folder.exists(f"work/receipts/link-{n}.json")]
    answers = " Answers about records that have not changed still count." * folder.exists("review/tasks.csv")
    logger.warning("Taking up newer data discards %s, and any results.%s", ", ".join(lost), answers)
