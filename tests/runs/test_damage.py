"""A damaged file in the run folder is made again, and an intact copy is not."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import undercount
from tests.people import write_case
from tests.runs.conftest import Case
from undercount.runs.folder.receipts import Receipt, Summary
from undercount.runs.folder.run_folder import RunFolder
from undercount.runs.inputs import stored_snapshot
from undercount.runs.task import Task
from undercount.storage.arrow import ArrowStorage
from undercount.storage.base import LocalStorage

OUTPUTS = ("work/rows", "total.json")
TASK = Task("link", "prepare-0", "writing rows", list, OUTPUTS, lambda inputs, built: Summary())
PART = "work/rows/records/part-00000-a.snappy.parquet"
SAMPLE = "work/rows/sample.parquet"


def committed(root, storage):
    """A folder with one finished task, whose part is far larger than what is sampled of it."""
    folder = RunFolder(str(root), storage)
    folder.claim(OUTPUTS)
    rows, built = pd.DataFrame({"key": np.random.default_rng(1).random(100_000)}), f"{folder.scratch}/task"
    storage.write(f"{built}/{PART}", rows.to_parquet(use_dictionary=False, write_page_checksum=True))
    storage.write(f"{built}/{SAMPLE}", rows[:10].to_parquet())
    storage.write(f"{built}/total.json", b"{}")
    when = "2026-01-01T00:00:00+00:00"
    receipt = Receipt(
        stage="link",
        title="",
        fingerprint="f",
        summary=Summary(),
        seconds=0,
        finished=when,
        versions={},
        outputs={},
    )
    folder.commit(TASK, built, receipt, {})
    return folder


def is_current(root, storage=None):
    return RunFolder(str(root), storage or LocalStorage()).current_receipt(TASK, "f") is not None


def zero(file):
    file.write_bytes(bytes(file.stat().st_size))


def flip_a_bit(file):
    """And hides it from whoever goes by the time of modification."""
    data, before = bytearray(file.read_bytes()), file.stat()
    data[len(data) // 4] ^= 1
    file.write_bytes(data)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize("name", [PART, SAMPLE, "total.json"])
@pytest.mark.parametrize("harm", [zero, flip_a_bit, os.remove])
def test_any_change_to_an_output_is_noticed(tmp_path, copied, name, harm):
    committed(root := tmp_path / "out", LocalStorage())
    if copied:
        root = shutil.copytree(root, tmp_path / "copy", copy_function=shutil.copy)
    assert is_current(root)
    harm(root / name)
    assert not is_current(root)


@pytest.mark.parametrize("harm", [None, zero, flip_a_bit])
def test_a_dataset_of_an_earlier_release_counts_if_it_can_be_read(tmp_path, harm):
    committed(tmp_path, LocalStorage())
    shutil.rmtree(tmp_path / "work/seals")
    if harm:
        harm(tmp_path / PART)
    assert is_current(tmp_path) == (harm is None)


def test_a_copy_is_read_in_full_only_once(tmp_path):
    def bytes_read():
        with open("/proc/self/io") as counts:
            return int(counts.readline().split()[1])

    if not os.path.exists("/proc/self/io"):
        pytest.skip("this system does not count what a process reads")
    committed(tmp_path / "out", LocalStorage())
    root = shutil.copytree(tmp_path / "out", tmp_path / "copy", copy_function=shutil.copy)
    assert is_current(root)
    before = bytes_read()
    assert is_current(root)
    assert bytes_read() - before < (root / PART).stat().st_size / 2


def test_on_a_remote_store_a_copy_counts_and_a_replaced_part_does_not(tmp_path):
    storage, copy = ArrowStorage({}), tmp_path / "copy"
    committed(f"local://{tmp_path}/out", storage)
    for file in shutil.copytree(tmp_path / "out", copy).rglob("*"):
        os.utime(file, (1e9, 1e9))
    assert is_current(f"local://{copy}", storage)
    flip_a_bit(copy / PART)
    os.utime(copy / PART)
    assert not is_current(f"local://{copy}", storage)


NONSENSE = ["{}", "[]", "[1]", "7", "null", '"text"', "\0\0", "[" * 100_000]
WRONG = [{"summary": []}, {"outputs": 3}, {"finished": "noon"}, {"seconds": float("nan")}, {"versions": None}]


@pytest.mark.parametrize("content", NONSENSE + WRONG, ids=lambda content: ascii(content)[:20])
def test_a_damaged_receipt_is_no_receipt(tmp_path, content):
    folder, file = committed(tmp_path, LocalStorage()), tmp_path / "work/receipts/prepare-0.json"
    file.write_text(content if content in NONSENSE else json.dumps(json.loads(file.read_text()) | content))
    assert not is_current(tmp_path)
    assert stored_snapshot(folder, 0, "any") is None


@pytest.mark.parametrize(
    "content", [*NONSENSE, '{"format_version": "2", "stages": 1}'], ids=lambda content: ascii(content)[:20]
)
def test_a_damaged_marker_manifest_or_seal_costs_nothing(tmp_path, content):
    folder = committed(tmp_path, LocalStorage())
    marker = (tmp_path / "work/undercount.json").read_text()
    for name in ("work/undercount.json", "manifest.json", "work/seals/work-rows.json"):
        (tmp_path / name).write_text(content)
    folder.claim(OUTPUTS)
    assert is_current(tmp_path)
    assert (tmp_path / "work/undercount.json").read_text() == marker


@pytest.mark.slow
def test_a_run_mends_zeroed_parts_and_emptied_records_and_gives_the_same_figure(tmp_path, quick):
    case = Case(write_case(tmp_path).parent, quick)
    before, linked = case.run(), pd.read_parquet(case.out / "linked")
    zero(next((case.out / "linked").glob("[!.]*.parquet")))
    zero(case.out / "work/prepared/1/sample.parquet")
    (case.out / "work/receipts/prepare-2.json").write_text("{}")
    (case.out / "manifest.json").write_text("[1]")

    after = undercount.run(case.config, case.out, spark=quick, overrides=["keep_snapshot=true"])

    assert (after.estimate, after.se) == (before.estimate, before.se)
    assert [stage for stage, _ in case.built()].count("prepare") == 2
    assert len(pd.read_parquet(case.out / "linked")) == len(linked)


@pytest.mark.slow
def test_on_s3_a_copied_run_is_up_to_date_until_a_part_is_zeroed(tmp_path, store):
    pytest.importorskip("pysail")
    config = write_case(tmp_path)

    def stages_built(name):
        undercount.run(config, f"s3a://office/{name}", overrides={"engine": "sail", "spark": store.settings})
        return {
            s["stage"] for s in json.loads(store.get(f"{name}/manifest.json"))["stages"] if not s["reused"]
        }

    stages_built("first")
    for name in store.names("first/"):
        store.put(name.replace("first", "copy", 1), store.get(name))
    assert stages_built("copy") <= {"report"}
    store.put(part := store.names("copy/linked/")[0], bytes(len(store.get(part))))
    assert "weight" in stages_built("copy")
