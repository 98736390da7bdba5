"""The baseline: two linkage steps by Splink as its documentation sets it up, on Spark or on DuckDB.

Usage: stock_splink.py spark|duckdb DATA OUT. It writes OUT/linked, with the ids of each combined row.
"""

import os
import sys
from pathlib import Path

import splink.comparison_library as cl
from measure import event_log_settings
from splink import DuckDBAPI, Linker, SettingsCreator, block_on
from workload import NAMES, RULES

FIELDS = ["first_name", "last_name", "birth_date", "sex", "postcode"]


def link(api, earlier, new, step):
    """The name of a table of `cluster_id`, `source_dataset` and `unique_id`."""
    names = [f"earlier{step}", f"new{step}"]
    settings = SettingsCreator(
        link_type="link_only",
        comparisons=[
            cl.NameComparison("first_name"),
            cl.NameComparison("last_name"),
            cl.DateOfBirthComparison("birth_date", input_is_string=True),
            cl.ExactMatch("sex"),
            cl.LevenshteinAtThresholds("postcode", [1, 2]),
        ],
        blocking_rules_to_generate_predictions=[block_on(*rule) for rule in RULES],
    )
    tables = [
        api.register(side, dataset_display_name=name)
        for side, name in zip((earlier, new), names, strict=True)
    ]
    linker = Linker(tables, settings)
    linker.training.estimate_probability_two_random_records_match(
        [block_on("first_name", "last_name", "birth_date")], recall=0.6
    )
    linker.training.estimate_u_using_random_sampling(max_pairs=1e7)
    linker.training.estimate_parameters_using_expectation_maximisation(block_on("first_name", "last_name"))
    linker.training.estimate_parameters_using_expectation_maximisation(block_on("birth_date", "postcode"))
    predictions = linker.inference.predict(threshold_match_probability=0.5)
    clusters = linker.clustering.cluster_using_single_best_links(
        predictions, duplicate_free_datasets=names, threshold_match_probability=0.5
    )
    return clusters.physical_name


def combine(earlier, new, clusters, step):
    """SQL for the combined file, which takes each field from the earlier side where that has it."""
    ids = [f"e.{name}_id" for name in NAMES[:step]] + [f"n.unique_id AS {NAMES[step]}_id"]
    fields = [f"coalesce(e.{field}, n.{field}) AS {field}" for field in ["unique_id", *FIELDS]]

    def clustered(table, side):
        return (
            f"(SELECT t.*, c.cluster_id FROM {table} t JOIN {clusters} c "
            f"ON c.unique_id = t.unique_id AND c.source_dataset = '{side}{step}')"
        )

    return (
        f"SELECT {', '.join(ids + fields)} FROM {clustered(earlier, 'earlier')} e "
        f"FULL JOIN {clustered(new, 'new')} n ON e.cluster_id = n.cluster_id"
    )


class OnSpark:
    def __init__(self, out):
        from pyspark.sql import SparkSession
        from splink.backends.spark import similarity_jar_location

        partitions = str(5 * os.cpu_count())
        settings = {
            "spark.driver.memory": "12g",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.default.parallelism": partitions,
            "spark.sql.shuffle.partitions": partitions,
            "spark.sql.warehouse.dir": str(out / "warehouse"),
            "spark.jars": similarity_jar_location(),
        }
        self.spark = SparkSession.builder.config(
            map=settings | event_log_settings(out / "events")
        ).getOrCreate()
        self.spark.sparkContext.setCheckpointDir(str(out / "checkpoints"))
        self.sql = self.spark.sql

    def api(self):
        from splink import SparkAPI

        return SparkAPI(spark_session=self.spark)

    def load(self, name, folder):
        self.spark.read.csv(str(folder), header=True).createTempView(name)

    def store(self, name, sql, folder):
        self.sql(sql).write.parquet(str(folder))
        self.spark.read.parquet(str(folder)).createTempView(name)


class OnDuckDB:
    def __init__(self, out):
        import duckdb

        self.connection = duckdb.connect()

    def sql(self, sql):
        return self.connection.sql(sql).to_arrow_table()

    def api(self):
        return DuckDBAPI(connection=self.connection)

    def load(self, name, folder):
        self.connection.sql(f"CREATE TABLE {name} AS FROM read_csv('{folder}/*.csv', all_varchar = true)")

    def store(self, name, sql, folder):
        folder.mkdir()
        self.connection.sql(f"CREATE TABLE {name} AS {sql}; COPY {name} TO '{folder}/rows.parquet'")


def main(backend, data, out):
    engine = {"spark": OnSpark, "duckdb": OnDuckDB}[backend](out)
    columns = ", ".join(FIELDS)
    for name in NAMES:
        engine.load(f"register_{name}", data / name)
    earlier = f"(SELECT id AS unique_id, id AS a_id, {columns} FROM register_a)"
    for step in (1, 2):
        new = f"(SELECT id AS unique_id, {columns} FROM register_{NAMES[step]})"
        sides = [engine.sql(f"SELECT unique_id, {columns} FROM {side} s") for side in (earlier, new)]
        clusters = link(engine.api(), *sides, step)
        folder = out / ("linked" if step == 2 else "combined")
        engine.store(f"combined{step}", combine(earlier, new, clusters, step), folder)
        earlier = f"combined{step}"


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
