"""Arrow's storage does what the local one does, on S3 and on a store that only fsspec knows."""

import pytest

from tests.object_store import BUCKET
from undercount.config.sections import Register
from undercount.engines.storage import LocalStorage
from undercount.engines.storage_arrow import ArrowStorage, s3_environment
from undercount.profiles.locations import take_inventory

NAMES = ["a/1.csv", "a/b/x y%41+.csv.gz", "a/b/é.csv", "ab/2.csv", "c.csv"]


@pytest.fixture(params=["local", "s3", "fsspec"])
def place(request, tmp_path):
    if request.param == "local":
        return LocalStorage(), str(tmp_path)
    if request.param == "fsspec":
        return ArrowStorage({}), f"memory://office/{tmp_path.name}"
    return ArrowStorage(request.getfixturevalue("store").settings), f"s3a://{BUCKET}/{tmp_path.name}"


def test_files_are_listed_read_moved_and_deleted(place):
    storage, root = place

    def below(name):
        return [file.path.removeprefix(f"{root}/") for file in storage.files(f"{root}/{name}")]

    for name in NAMES:
        storage.write(f"{root}/{name}", name.encode())
    assert (below("a"), below("c.csv"), below("c")) == (NAMES[:3], ["c.csv"], [])
    assert storage.glob(f"{root}/a*/*.csv") == [f"{root}/a/1.csv", f"{root}/ab/2.csv"]
    assert [storage.read(f"{root}/{name}") for name in NAMES] == [name.encode() for name in NAMES]
    with storage.open(f"{root}/ab/2.csv") as stream:
        assert (stream.seek(-3, 2), stream.read(), storage.read(f"{root}/c.csv", 1)) == (5, b"csv", b"c")
    storage.move(f"{root}/a", f"{root}/d/e")
    storage.move(f"{root}/c.csv", f"{root}/ab/2.csv")
    assert below("d") == [name.replace("a/", "d/e/", 1) for name in NAMES[:3]]
    assert (storage.exists(f"{root}/a"), storage.read(f"{root}/ab/2.csv")) == (False, b"c.csv")
    storage.delete(f"{root}/d")
    assert (storage.exists(f"{root}/d"), below("ab")) == (False, ["ab/2.csv"])
    with pytest.raises(OSError, match=r"c\.csv") as failure:
        storage.read(f"{root}/c.csv")
    assert failure.value.filename == f"{root}/c.csv"


def test_a_register_at_the_root_of_a_bucket(store):
    store.client.create_bucket(Bucket="register")
    store.client.put_object(Bucket="register", Key="a.csv", Body=b"id,name\n1,Ann\n")
    for path in ("s3://register", "s3://register/"):
        found = take_inventory(ArrowStorage(store.settings), Register(name="a", id="id", path=path))
        assert [file.path for file in found.files] == ["s3://register/a.csv"]


def test_a_store_that_nothing_can_reach_is_named():
    with pytest.raises(OSError, match="can reach nowhere://at"):
        ArrowStorage({}).exists("nowhere://at/all")


def test_an_endpoint_is_secure_unless_it_says_otherwise():
    endpoint = {"spark.hadoop.fs.s3a.endpoint": "store.example"}
    assert s3_environment(endpoint) == {"AWS_ENDPOINT_URL": "https://store.example"}
