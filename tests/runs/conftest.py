import json
import shutil

import pytest

import undercount
from tests.people import write_case
from undercount.engines.backends import is_connect


class Case:
    """A configuration with its registers, and a run folder beside them."""

    def __init__(self, folder, spark):
        self.folder, self.spark = folder, spark
        self.config, self.out = folder / "config.yaml", folder / "out"

    def run(self, *overrides, **arguments):
        return undercount.run(self.config, self.out, overrides=overrides, spark=self.spark, **arguments)

    def read(self, name):
        return json.loads((self.out / name).read_text())

    def built(self):
        """The stages' tasks that the last run did not reuse."""
        return [(s["stage"], s["task"]) for s in self.read("manifest.json")["stages"] if not s["reused"]]


def session_state(spark):
    if is_connect(spark):
        return spark.conf.getAll, spark.catalog.listTables()
    cached = not spark._jsparkSession.sharedState().cacheManager().isEmpty()
    return sorted(map(tuple, spark.sql("SET").collect())), spark.catalog.listTables(), cached


@pytest.fixture(scope="session")
def finished(spark, tmp_path_factory):
    """One whole run, for tests that only look at it."""
    case = Case(write_case(tmp_path_factory.mktemp("finished") / "a [case]").parent, spark)
    before = session_state(spark)
    case.result = case.run()
    case.session_states = before, session_state(spark)
    return case


@pytest.fixture
def copy(finished, quick, tmp_path):
    """That run, for tests that change it."""
    return Case(shutil.copytree(finished.folder, tmp_path / "case"), quick)


@pytest.fixture(scope="session")
def unanswered(quick, tmp_path_factory):
    from tests.runs.office import Office

    return Office.opened(tmp_path_factory.mktemp("office") / "office", quick)


@pytest.fixture(scope="session")
def answered(unanswered, tmp_path_factory):
    """That office's run once all that it waits for is answered."""
    office = unanswered.copied(tmp_path_factory.mktemp("answered"))
    office.answer_tasks()
    office.result = office.finish()
    return office
