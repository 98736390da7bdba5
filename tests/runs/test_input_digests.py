"""An input's digest follows its content, and a file that lies still is not read again."""

import contextlib
import hashlib
import io
import os
import random
import shutil
import time

import pytest
from boto3.s3.transfer import TransferConfig

from tests.object_store import BUCKET, Gate
from tests.people import settings, write_case
from tests.runs.conftest import Case
from tests.runs.test_damage import committed, is_current
from undercount.config import load_config
from undercount.engines.engine import Engine
from undercount.errors import InputError
from undercount.files.stored import json_bytes
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder import input_digests
from undercount.runs.retries import Retries
from undercount.storage.arrow import ArrowStorage
from undercount.storage.base import LocalStorage, Storage
from undercount.storage.globs import files_at
from undercount.storage.remote import as_content_tag

DATA = random.Random(1).randbytes(2 << 20)
# Between the samples of its start and its middle.
CHANGED = DATA[:300_000] + b"other" + DATA[300_005:]


def sha256(data):
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


@pytest.fixture
def folder(tmp_path):
    return committed(tmp_path / "out", LocalStorage())


@pytest.fixture
def digest(folder, monkeypatch):
    monkeypatch.setattr(input_digests, "SETTLING_SECONDS", -1)

    def digest(path, spark=None):
        engine = Engine(load_config(settings() | {"engine": "sail", "spark": spark or {}}), None)
        files = files_at(engine.storage(path := str(path)), path)
        return input_digests.files_digest(folder, engine, "register-0", path, files)

    return digest


@pytest.fixture
def hashed(monkeypatch):
    paths, plain = [], Storage.sha256
    monkeypatch.setattr(Storage, "sha256", lambda self, path: paths.append(path) or plain(self, path))
    return paths


def lay(folder, files):
    for name, data in files.items():
        LocalStorage().write(f"{folder}/{name}", data)
    return folder


def on_record(folder, digest):
    receipt = folder.read_json(name := "work/receipts/prepare-0.json")
    folder.put(name, json_bytes(receipt | {"summary": {"inputs": [{"register": "a", "digest": digest}]}}))


def test_it_is_the_same_wherever_the_files_lie_and_however_they_are_named(digest, tmp_path):
    files = {"region=north/a.csv": b"1", "region=south/a.csv": b"2"}
    here, there = lay(tmp_path / "a", files), lay(tmp_path / "deeper/year=[1]", files)
    spellings = [here, f"{there}/", f"{there}/*/*.csv", f"local://{there}", f"local://{here}/*"]
    expected = fingerprint([[f"/{name}", sha256(data)] for name, data in files.items()])
    assert {digest(each) for each in spellings} == {expected}
    (here / "region=south").rename(here / "region=west")
    assert digest(here) != expected


def test_a_local_file_is_read_once_and_again_if_it_changed_under_the_same_size_and_time(
    digest, tmp_path, hashed
):
    file = lay(tmp_path, {"a.csv": DATA}) / "a.csv"
    assert (digest(file), digest(file), hashed) == (sha256(DATA), sha256(DATA), [str(file)])
    before = file.stat()
    while file.stat().st_ctime_ns == before.st_ctime_ns:
        file.write_bytes(CHANGED)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert digest(file) == sha256(CHANGED)


def test_a_file_that_was_written_a_moment_ago_is_not_taken_on_trust(digest, tmp_path, hashed, monkeypatch):
    monkeypatch.setattr(input_digests, "SETTLING_SECONDS", 3600)
    file = lay(tmp_path, {"a.csv": DATA}) / "a.csv"
    assert (digest(file), digest(file), len(hashed)) == (sha256(DATA), sha256(DATA), 2)


def test_a_store_without_checksums_goes_by_time_and_samples(digest, tmp_path, hashed):
    file = lay(tmp_path, {"a.csv": DATA}) / "a.csv"
    for data, seconds in ((DATA, 1), (DATA, 1), (CHANGED, 2), (b"?" + CHANGED[1:], 2)):
        file.write_bytes(data)
        os.utime(file, (seconds, seconds))
        assert digest(f"local://{file}") == sha256(data)
    assert len(hashed) == 3


def test_a_file_that_changes_while_it_is_read_is_refused(digest, tmp_path, monkeypatch):
    file = lay(tmp_path, {"a.csv": DATA}) / "a.csv"
    monkeypatch.setattr(Storage, "sha256", lambda *_: file.write_bytes(DATA + b"late") and "")
    with pytest.raises(InputError, match=r"a\.csv changed while it was read"):
        digest(file)


def test_an_earlier_releases_digest_of_a_remote_file_stays_and_follows_a_copy(digest, folder, tmp_path):
    file, copy = (lay(tmp_path / name, {"a.csv": b"one"}) / "a.csv" for name in "ab")
    os.utime(file, (5, 5))
    on_record(folder, earlier := "size:3,modified:5.0")
    assert [digest(path) for path in (f"local://{file}", f"local://{copy}", copy)] == [earlier] * 3
    file.write_bytes(b"two")
    os.utime(file, (5, 5))
    assert digest(f"local://{file}") == sha256(b"two")


def test_an_earlier_releases_digest_of_a_glob_stays_and_follows_a_copy(digest, folder, tmp_path):
    files = {"1.csv": b"1", "2.csv": b"2"}
    here, there = lay(tmp_path / "a", files), lay(tmp_path / "b", files)
    on_record(
        folder, earlier := fingerprint([[f"{here}/{name}", sha256(data)] for name, data in files.items()])
    )
    assert [digest(f"{here}/*.csv"), digest(f"{there}/*.csv")] == [earlier] * 2


def test_a_small_local_file_costs_no_look_at_the_receipts(digest, folder, tmp_path, monkeypatch):
    monkeypatch.delattr(type(folder), "receipts")
    assert digest(lay(tmp_path, {"a.csv": b"one"}) / "a.csv") == sha256(b"one")


def test_an_earlier_releases_remote_outputs_count_in_a_copy_once_they_have_been_seen(tmp_path):
    storage, copy = ArrowStorage({}), tmp_path / "copy"
    folder = committed(f"local://{tmp_path}/out", storage)
    os.utime(tmp_path / "out/total.json", (5, 5))
    receipt = folder.read_json(name := "work/receipts/prepare-0.json")
    receipt["outputs"]["total.json"] = "size:2,modified:5.0"
    folder.put(name, json_bytes(receipt))
    assert is_current(folder.root, storage)
    shutil.copytree(tmp_path / "out", copy, copy_function=shutil.copy)
    assert is_current(copy)
    (copy / "total.json").write_text("[]")
    assert not is_current(copy)


@pytest.mark.parametrize("etag", [None, b'"0x8DC1F"', b'"%s-1"' % (b"0" * 32)])
def test_an_etag_that_says_nothing_of_the_content_is_not_used(etag):
    assert as_content_tag(etag) is None


@pytest.fixture
def gate(store):
    with contextlib.closing(Gate(store)) as opened:
        yield opened


@pytest.mark.slow
def test_on_s3_a_file_is_read_once_in_each_place_however_it_got_there(digest, store, gate):
    def read(name):
        gate.passed.clear()
        found = digest(f"s3a://{name}", gate.settings)
        return found, sum(length for method, *_, length in gate.passed if method == "GET")

    store.create_encrypted("sealed")
    places = [(BUCKET, "a.csv"), (BUCKET, "in-parts.csv"), ("sealed", "a.csv")]
    for bucket, name in places:
        how = TransferConfig(multipart_threshold=1 if "parts" in name else 1 << 30)
        store.client.upload_fileobj(io.BytesIO(DATA), bucket, name, Config=how)
        assert [read(f"{bucket}/{name}") for _ in range(2)] == [(sha256(DATA), len(DATA)), (sha256(DATA), 0)]
        store.client.upload_fileobj(io.BytesIO(CHANGED), bucket, name, Config=how)
        assert read(f"{bucket}/{name}") == (sha256(CHANGED), len(DATA))
    assert len({store.client.head_object(Bucket=bucket, Key=name)["ETag"] for bucket, name in places}) == 3


@pytest.mark.slow
def test_an_etag_that_outlasts_a_change_does_not_hide_it(digest, store, gate):
    gate.etag = f'"{hashlib.md5(DATA).hexdigest()}"'
    for name, data in (("first.csv", DATA), ("corrected.csv", CHANGED), ("corrected.csv", DATA)):
        # The store's times are in seconds.
        time.sleep(1)
        store.put(name, data)
        assert digest(f"s3a://{BUCKET}/{name}", gate.settings) == sha256(data)


def test_a_register_that_is_replaced_after_its_digest_was_taken_is_refused(quick, tmp_path, monkeypatch):
    """It has as many rows and bytes as before, so no count shows the change."""
    case, begin = Case(write_case(tmp_path / "case").parent, quick), Retries.begin
    file = case.folder / "1.csv"
    corrected = file.read_bytes().replace(b"1950", b"1951")
    assert corrected != file.read_bytes()

    def deliver(retries, task):
        if task == "prepare-0":
            file.write_bytes(corrected)
        begin(retries, task)

    monkeypatch.setattr(Retries, "begin", deliver)
    with pytest.raises(InputError, match=r"1\.csv changed while it was read"):
        case.run(stage="prepare")
    case.run(stage="prepare")
    assert case.read("work/receipts/prepare-1.json")["summary"]["inputs"][0]["digest"] == sha256(corrected)
