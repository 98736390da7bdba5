"""A run's disclosure control: its secret, its perturbation table, and the sums of its record keys."""

import logging

from undercount.config.sections import Disclosure
from undercount.disclosure.choice import chosen_table, runs_secret
from undercount.disclosure.key_sums import SUMS_FILE, KeySums
from undercount.disclosure.protector import Protector
from undercount.disclosure.ptable import PerturbationTable
from undercount.disclosure.rules import Rules
from undercount.disclosure.secret import (
    MARK_FILE,
    SECRET_FILE,
    VARIABLE,
    Marks,
    Secret,
    checked_text,
    given_secret,
    marks_in,
    random_text,
)
from undercount.engines.engine import Engine
from undercount.errors import InputError
from undercount.runs.context import Run
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder.run_folder import RunFolder
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.stages.classes import combined_rows
from undercount.runs.stages.persons import id_key, with_person_ids

logger = logging.getLogger(__name__)


def protector_of(run: Run) -> Protector:
    """Makes a secret if there is none. Call it through `run.once`. Manual: disclosure.md#the-secret"""
    settings = run.config.disclosure
    rules, table = Rules(settings.min_cell, settings.rounding), _table(settings, run.engine)
    if not table.max_noise:
        return Protector(rules, table, Secret(""))
    folders = [run.folder, *([run.followed.folder] if run.followed else [])]
    secret = given_secret(settings.key_env) or _own_secret(run)
    last = next(filter(None, (_marks(each).secret for each in folders)), secret.mark)
    if last != secret.mark:
        logger.warning(
            "Warning: the secret for record keys is not that of the last run, so every cell gets other "
            "noise. If that run's figures were published, go back to its secret: the two can be averaged."
        )
    if not run.folder.exists(MARK_FILE):
        run.folder.put(MARK_FILE, secret.mark.encode())
    return Protector(rules, table, secret)


def mark_as_published(run: Run) -> None:
    """Only a report changes the marks, so a command that stops short of it leaves `tables` its noise."""
    if (protector := run.once(protector_of, run)).is_noisy:
        run.folder.put(MARK_FILE, f"{protector.secret.mark}\n{protector.table.digest}".encode())


def stored_protector(run: StoredRun, engine: Engine) -> Protector:
    """That of a finished run. It gives a cell the noise that the run's report does."""
    settings = run.config.disclosure
    rules, table = Rules(settings.min_cell, settings.rounding), _table(settings, engine)
    if not table.max_noise:
        return Protector(rules, table, Secret(""))
    marks, kept = _marks(run.folder), _kept_text(run.folder)
    if secret := runs_secret(marks, table, settings.key_env, kept, run.refusal):
        return Protector(rules, table, secret)
    raise run.refusal(f"has no secret for record keys. Set {VARIABLE}, or run it again to have one made")


def key_sums(run: Run) -> KeySums:
    """They depend on no answer, so Spark works them out once for a set of links."""
    secret, folder = run.once(protector_of, run).secret, run.folder
    mark = rows_mark(run)
    stored = KeySums.from_bytes(folder.read(SUMS_FILE), secret) if folder.exists(SUMS_FILE) else None
    if stored and stored.rows_mark == mark:
        return stored
    from undercount.disclosure.spark.record_keys import sum_keys
    from undercount.linkage.spark.combined_file import is_in_scope

    columns = [item.column for item in run.layout.covariates]
    run.engine.expect_rows(run.classified.rows_out)
    rows = with_person_ids(run, combined_rows(run).where(is_in_scope()).select("row", "pattern", *columns))
    sums = KeySums(sum_keys(rows, columns, secret), run.config.covariate_names, mark)
    folder.put(SUMS_FILE, sums.to_bytes(secret))
    return sums


def rows_mark(run: Run) -> str:
    """A fingerprint of the rows and their ids."""
    ids = run.fingerprint("persons") if run.config.follows else id_key(run)
    return fingerprint([run.fingerprint("classes"), ids])


def sum_keys_while_spark_runs(run: Run) -> None:
    """So that a later report needs no Spark."""
    has_ids = ("persons" if run.config.follows else "classes") in run.receipts
    if not (has_ids and run.engine.started):
        return
    # The sums of the last report stay until another report replaces it.
    protector = run.once(protector_of, run)
    if protector.is_noisy and protector.secret.mark == _marks(run.folder).secret:
        key_sums(run)


def _table(settings: Disclosure, engine: Engine) -> PerturbationTable:
    def read(path: str) -> bytes:
        if not (storage := engine.storage(path)).exists(path):
            raise InputError(f"the ptable {path} does not exist")
        return storage.read(path)

    try:
        return chosen_table(settings.noise, settings.ptable or None, read)
    except InputError as error:
        raise InputError(f"disclosure: {error}") from None


def _own_secret(run: Run) -> Secret:
    own = _kept_text(run.folder)
    text = (_kept_text(run.followed.folder) if run.followed else None) or own
    if not text:
        text = random_text()
        logger.warning(
            "%s is not set, so a secret for the noise in published figures was made, and is kept in %s. "
            "Guard it like the personal data, and do not lose it: later releases need the same one.",
            VARIABLE,
            run.folder.path(SECRET_FILE),
        )
    if text != own:
        run.folder.put(SECRET_FILE, text.encode())
    return Secret(text)


def _kept_text(folder: RunFolder) -> str | None:
    return (
        checked_text(folder.read(SECRET_FILE), folder.path(SECRET_FILE))
        if folder.exists(SECRET_FILE)
        else None
    )


def _marks(folder: RunFolder) -> Marks:
    return marks_in(folder.read(MARK_FILE) if folder.exists(MARK_FILE) else b"")
