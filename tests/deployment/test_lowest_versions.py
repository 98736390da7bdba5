"""The lowest version that pyproject.toml allows of every direct dependency, in new environments."""

import json
import re
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.deployment.conftest import ROOT, clean_environment, outcome, run, succeed
from tests.object_store import MINIO

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
TEST_TOOLS = ["chispa", "fsspec", "hypothesis", "playwright", "psutil", "pytest"]
# The tests that lean most on each library. The whole run has PySpark's share.
TESTS = {
    "anyascii": "tests/udfs tests/autoconfig/test_shapes.py",
    "deltalake": "tests/registers/test_folders.py::test_a_delta_table_gives_the_rows_of_its_latest_version",
    "duckdb": "tests/estimation/test_covers.py",
    "jinja2": "tests/report/test_report.py",
    "matplotlib": "tests/studies/test_runner.py",
    "numba": "tests/classical/bayes/test_bayes.py",
    "numpy": "tests/test_stable_draws.py",
    "openpyxl": "tests/files",
    "pandas": "tests/estimation/test_exports.py",
    "pyarrow": "tests/test_storage.py",
    "pydantic": "tests/config",
    "pyreadstat": "tests/registers/test_types.py",
    "pyspark": "tests/registers/test_reading.py tests/linkage/test_lists.py",
    "python-dateutil": "tests/clerical/test_answers.py",
    "pyyaml": "tests/config",
    "scipy": "tests/estimation/test_known.py",
    "splink": "tests/linkage/test_splink_file.py",
    "sqlglot": "tests/registers/test_conditions.py",
    "statsmodels": "tests/estimation/test_published.py",
    "threadpoolctl": "tests/studies/test_runner.py",
}


def lowest(*extras):
    """By package. An extra may ask for a later version than the package itself does."""
    versions = {}
    optional = [each for extra in extras for each in PROJECT["optional-dependencies"][extra]]
    for each in map(Requirement, [*PROJECT["dependencies"], *optional]):
        (least,) = (Version(bound.version) for bound in each.specifier if bound.operator == ">=")
        versions[each.name] = max(least, versions.get(each.name, least))
    return versions


def installed(folder, wheel, *extras):
    """The Python of a new environment."""
    succeed([sys.executable, "-m", "venv", folder])
    pins = [f"{name}=={version}" for name, version in lowest(*extras).items()]
    # The tests' own client, which is released in step with botocore.
    pins.append(f"boto3=={lowest()['botocore']}")
    package = f"undercount[{','.join(extras)}] @ {wheel.as_uri()}"
    succeed([folder / "bin/pip", "install", "--quiet", package, *pins, *TEST_TOOLS])
    return folder / "bin/python"


def apart(python):
    """Nothing leads back to this process's packages."""
    environment = clean_environment(PYTHONPATH="")
    environment.pop("SPARK_HOME", None)
    return environment | {"PATH": f"{python.parent}:{environment['PATH']}", "PYSPARK_PYTHON": str(python)}


@pytest.fixture(scope="module")
def classic(wheel, tmp_path_factory):
    return installed(tmp_path_factory.mktemp("classic"), wheel, "bayes", "delta", "java")


@pytest.fixture(scope="module")
def with_connect(wheel, tmp_path_factory):
    return installed(tmp_path_factory.mktemp("connect"), wheel, "sail", "java")


@pytest.mark.parametrize(
    ("environment", "engine"),
    [("classic", "engine=spark"), ("with_connect", "engine=sail"), ("with_connect", "spark.remote=local[2]")],
)
def test_a_whole_run_gives_what_the_tested_versions_give(
    request, config, uninterrupted, tmp_path, environment, engine
):
    python = request.getfixturevalue(environment)
    succeed(
        [python, "-m", "undercount", "run", config, "--out", tmp_path, "--set", engine], env=apart(python)
    )

    (figures, _, tasks, _), (expected, _, expected_tasks, _) = outcome(tmp_path), uninterrupted
    assert tasks == expected_tasks
    # The last digits depend on the linear algebra.
    for name in ("estimate", "se", "interval", "observed"):
        assert figures[name] == pytest.approx(expected[name], rel=1e-9)
    versions = json.loads((tmp_path / "manifest.json").read_text())["versions"]
    assert Version(versions["numpy"]) == lowest()["numpy"]


def passing_tests(python, *arguments):
    done = run(
        [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments], cwd=ROOT, env=apart(python)
    )
    assert done.returncode == 0, done.stdout[-3000:]
    return int(re.search(r"(\d+) passed", done.stdout)[1])


def test_the_tests_of_each_library_pass(classic):
    assert {*TESTS, "botocore"} == lowest("bayes", "delta").keys()
    assert passing_tests(classic, *dict.fromkeys(" ".join(TESTS.values()).split()))


@pytest.mark.skipif(not MINIO.exists(), reason="`make test-lowest` installs MinIO")
def test_botocore_writes_the_lease_with_its_conditions(classic):
    test = "tests/runs/test_leases.py::test_every_write_of_the_lease_has_a_condition"
    assert passing_tests(classic, "-m", "slow", test) == 1
