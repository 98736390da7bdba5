"""What a run knows of all the runs before it, from the folder of the last one alone."""

from undercount.clerical.answers.rows import Lines
from undercount.clerical.check import Check
from undercount.files.names import fold
from undercount.runs.context import Run
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder.receipts import Chained
from undercount.runs.folder.stored_run import StoredRun

LABEL_DIGITS = 12


def chain_of(run: Run) -> Chained | None:
    return run.once(_after, run.followed) if run.followed else None


def sample_seed(run: Run) -> int:
    """The first run of a chain decides it, so that another `seed` costs no answers."""
    chain = chain_of(run)
    return chain.seed if chain else run.config.seed


def stored_seed(stored: StoredRun) -> int:
    return stored.summary("lots", Chained).seed if "lots" in stored.receipts else stored.manifest.seed


def tasks_label(links: str, chain: Chained | None) -> str:
    """Two runs of a chain can have the same links, and still their answers must be told apart."""
    return fingerprint([links, chain.generation])[:LABEL_DIGITS] if chain else links


def of_this_run(run: Run, check: Check, lines: Lines) -> Lines:
    """Without the lines that answer an earlier run's tasks, which may well lie in the same folder."""
    chain = chain_of(run)
    earlier = {text for label in chain.labels for text in (label, check.label(label))} if chain else set()
    return {
        line: cells
        for line, cells in lines.items()
        if fold(cells.get(check.label_column, "")).partition("-")[0] not in earlier
    }


def earlier_positions(run: Run) -> dict[int, int]:
    """For each register that the run before had too, its position there. One in its place may be renamed."""
    assert run.followed
    now, before = ([fold(name) for name in each.config.names] for each in (run, run.followed))
    renamed = {
        n: n
        for n, (new, old) in enumerate(zip(now, before, strict=False))
        if new not in before and old not in now
    }
    return renamed | {n: before.index(name) for n, name in enumerate(now) if name in before}


def _after(followed: StoredRun) -> Chained:
    before = followed.summary("lots", Chained) if "lots" in followed.receipts else None
    digests = [entry.digest for entry in followed.manifest.inputs if entry.answers]
    return Chained(
        seed=stored_seed(followed),
        generation=before.generation + 1 if before else 1,
        labels=[*(before.labels if before else []), tasks_label(followed.classified.review_id, before)],
        answers=sorted({*(before.answers if before else []), *digests}),
    )
