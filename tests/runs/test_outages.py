"""A run resumes by itself after a failure that passes. tests/platforms has real outages."""

from types import SimpleNamespace

import pandas as pd
import pytest

import undercount
from tests.people import settings
from tests.platforms.census import content, differing
from undercount import InputError, UndercountError
from undercount.config import load_config
from undercount.engines.engine import Engine
from undercount.engines.failures import SpoiledWriteError, passing_cause
from undercount.runs import retries
from undercount.runs.folder.lease import LeaseLostError
from undercount.runs.folder.run_folder import RunFolder
from undercount.storage import remote
from undercount.storage.arrow import ArrowStorage
from undercount.storage.base import LocalStorage
from undercount.storage.remote import StoreAwayError

AWAY = "Unable to execute HTTP request: Connection refused"


def fail_moves(monkeypatch, ending, times):
    """Gives the list of the files or folders that failed to move."""
    move, failed = LocalStorage.move, []

    def failing(storage, source, target):
        if target.endswith(ending) and len(failed) < times:
            failed.append(source)
            raise StoreAwayError(None, AWAY, "s3a://office/census")
        move(storage, source, target)

    monkeypatch.setattr(LocalStorage, "move", failing)
    monkeypatch.setattr(retries, "PAUSE_SECONDS", (0, 0))
    return failed


def test_an_outage_while_an_earlier_tasks_output_is_replaced(copy, finished, monkeypatch):
    (copy.out / "work/receipts/population.json").unlink()
    failed = fail_moves(monkeypatch, "out/linked", times=1)

    assert copy.run().to_dict() == finished.result.to_dict()

    assert len(failed) == 1
    assert [task for _, task in copy.built()][:2] == [
        "writing linked/",
        "adding population_weight to linked/",
    ]
    ours, theirs = (pd.read_parquet(case.out / "linked") for case in (copy, finished))
    assert sorted(ours.to_csv(index=False).splitlines()) == sorted(theirs.to_csv(index=False).splitlines())
    assert not (copy.out / "work/scratch").exists()


def test_a_store_that_stays_away_stops_the_run_with_the_cause(copy, monkeypatch):
    (copy.out / "work/receipts/tabulate.json").unlink()
    failed = fail_moves(monkeypatch, "out/table.csv", times=100)
    with pytest.raises(UndercountError, match=AWAY):
        copy.run()
    # Each attempt has a place of its own, out of reach of the last one's tasks.
    assert (len(failed), len(set(failed))) == (3, 3)
    assert copy.read("manifest.json")["status"] == "failed"


@pytest.mark.parametrize(
    ("error", "passes"),
    [
        (OSError(None, AWAY, "s3a://office/x"), True),
        (OSError(None, "AWS Error NETWORK_CONNECTION during HeadObject", "s3://office/x"), True),
        (StoreAwayError(None, "the store answers 503 SlowDown", "s3a://office/x"), True),
        (SpoiledWriteError("spoiled"), True),
        (OSError(None, "Forbidden (Service: Amazon S3; Status Code: 403)", "s3a://office/x"), False),
        (OSError(28, "No space left on device", "/census/status code 500"), False),
        (InputError(f"the column {AWAY!r} is missing"), False),
    ],
)
def test_which_failures_pass(error, passes):
    assert bool(passing_cause(error)) == passes
    message = InputError("register 'a': cannot read it")
    message.__context__ = error
    assert bool(passing_cause(message)) == passes


def caused(error, cause):
    error.__context__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "has_begun", "is_retried"),
    [
        (OSError(None, "it is gone", "s3a://office/x"), True, True),
        (OSError(None, AWAY, "s3a://office/x"), False, False),
        (SpoiledWriteError("spoiled"), False, True),
        (InputError("the id column has repeated ids"), True, False),
        (KeyError("a fault of our own"), True, False),
        (caused(LeaseLostError("lost"), OSError(None, AWAY, "s3a://office/x")), True, False),
    ],
)
def test_what_is_tried_again_after_the_store_was_away_for_a_moment(
    tmp_path, monkeypatch, error, has_begun, is_retried
):
    monkeypatch.setattr(remote, "PAUSE_SECONDS", 0)
    folder = RunFolder(f"local://{tmp_path}", storage := ArrowStorage({}))
    folder.claim([])
    patience, faults = retries.Retries(SimpleNamespace(folder=folder)), [StoreAwayError()]
    if has_begun:
        patience.begin("link-1")
    storage.patiently(folder.root, lambda: raise_next(faults))
    assert patience.takes_up(error, "linking") == is_retried


def raise_next(faults):
    if faults:
        raise faults.pop()


@pytest.mark.engines("spark")
def test_hadoop_waits_for_a_store_that_has_answered_the_run_before(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "PAUSE_SECONDS", 0)
    engine, faults = Engine(load_config(settings()), spark), [StoreAwayError()]
    path = f"viewfs://office/data/{tmp_path.name}"
    try:
        assert engine.storage(path).exists(path)
        engine.storage(path).patiently(path, lambda: raise_next(faults))
    finally:
        engine.close()
    assert faults == []


def test_a_file_that_the_store_fails_to_give_is_not_called_damaged(copy, monkeypatch):
    read = LocalStorage.read

    def failing(storage, path, limit=None):
        if "/editions/" in path:
            raise OSError(None, AWAY, path)
        return read(storage, path, limit)

    monkeypatch.setattr(LocalStorage, "read", failing)
    with pytest.raises(UndercountError, match=AWAY):
        copy.run()


@pytest.mark.parametrize("ending", ["receipts/linked.json", "out/linked"])
def test_a_run_is_not_taken_to_have_altered_its_own_files(copy, monkeypatch, ending):
    """The outage comes once the new linked/ is in place, or when half of the old one has been moved away."""
    (copy.out / "work/receipts/linked.json").write_bytes(
        (copy.out / "work/receipts/linked.json")
        .read_bytes()
        .replace(b'"fingerprint": "', b'"fingerprint": "0')
    )
    move, faults = LocalStorage.move, [StoreAwayError(None, AWAY, "s3a://office/census")]

    def failing(storage, source, target):
        if faults and source.endswith(ending):
            # So that some of it is left, however few its parts.
            (part := next((copy.out / "linked").glob("*.parquet"))).rename(part.with_name("_part"))
        if source.endswith(ending) or target.endswith(ending):
            raise_next(faults)
        move(storage, source, target)

    monkeypatch.setattr(LocalStorage, "move", failing)
    monkeypatch.setattr(retries, "PAUSE_SECONDS", (0, 0))
    copy.run()
    assert (faults, copy.read("manifest.json").get("altered")) == ([], None)


def results(office):
    """All that the run has published, but for what tells of its times and paths."""
    stages = office.read("manifest.json")["stages"]
    names = {name for stage in stages for name in (*stage["files"], *stage.get("datasets", ()))}
    return {name: content(office.out, name) for name in names - {"report.html"}}


def with_late_records(answered, folder):
    """Every task is due again, and the answers must carry over."""
    office = answered.copied(folder)
    late = office.register(1)[:20].assign(**{"record id": [f"late{n}" for n in range(20)]})
    office.deliver(0, pd.concat([office.register(0), late]))
    return office


@pytest.fixture(scope="module")
def undisturbed(answered, tmp_path_factory):
    (office := with_late_records(answered, tmp_path_factory.mktemp("undisturbed"))).run()
    return office


@pytest.mark.slow
@pytest.mark.parametrize("moves_before", [1, 1000])
def test_an_outage_in_every_commit_changes_no_result(
    answered, undisturbed, tmp_path, monkeypatch, moves_before
):
    """It strikes after so many moves, or else at the receipt."""
    commit, move, struck = RunFolder.commit, LocalStorage.move, set()

    def cut_short(folder, task, *others):
        moves = []

        def failing(storage, source, target):
            is_due = len(moves) == moves_before or target.endswith(f"receipts/{task.name}.json")
            if is_due and task.name not in struck:
                struck.add(task.name)
                raise StoreAwayError(None, AWAY, "s3a://office/census")
            moves.append(move(storage, source, target))

        with monkeypatch.context() as patch:
            patch.setattr(LocalStorage, "move", failing)
            return commit(folder, task, *others)

    monkeypatch.setattr(RunFolder, "commit", cut_short)
    monkeypatch.setattr(retries, "PAUSE_SECONDS", (0, 0))

    (office := with_late_records(answered, tmp_path)).run()

    assert len(struck) == len(office.built()) == len(undisturbed.built()) > 10
    ours, theirs = results(office), results(undisturbed)
    assert differing(ours, theirs) == []
    assert {"linked", "estimate.json", "review/tasks.csv"} <= ours.keys()
    assert not office.read("manifest.json").get("altered")
    assert undercount.verify(office.out).ok
