from pathlib import Path

import pytest

from undercount import InputError
from undercount.config import load_config

TEXT = """
registers:
  - {name: a, path: data/a.csv, id: id}
  - {name: NO, path: "hdfs://cluster/b", id: id, linkage: {threshold: 0.9}}
fields: {Surname: name, born: date, ssn: code}
linkage:
  blocking: [[SURNAME, born], [ssn]]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "config.yaml").write_text(TEXT)
    return tmp_path / "config.yaml"


def test_paths_are_relative_to_the_file_and_uris_stay(file):
    first, second = load_config(file).registers
    assert first.path == str(file.parent / "data" / "a.csv")
    assert (second.name, second.path, second.threshold) == ("NO", "hdfs://cluster/b", 0.9)


def test_names_match_whatever_their_case(file):
    assert load_config(file).linkage.blocking == [["Surname", "born"], ["ssn"]]


def test_overrides_are_yaml_and_change_one_key(file):
    config = load_config(
        file,
        [
            "model=[1,2]",
            "registers.a.id=key",
            "registers.1.recode={surname: {X: [010, no]}}",
            "linkage.threshold=0.8",
            "review.size=all",
            "spark.master=local[1]",
            "spark.spark.sql.shuffle.partitions=3",
        ],
    )
    assert (config.model, config.registers[0].id, config.review_size(1)) == ("[1,2]", "key", None)
    assert config.registers[1].recode == {"Surname": {"X": ["010", "no"]}}
    assert (config.linkage.threshold, len(config.linkage.blocking)) == (0.8, 2)
    assert config.spark == {"spark.master": "local[1]", "spark.sql.shuffle.partitions": "3"}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("linkage.treshold=0.5", "unknown key 'treshold'; did you mean 'threshold'"),
        ("covarites=[x]", "did you mean 'covariates'"),
        ("linkage.threshold=1.5", "linkage.threshold"),
        ("linkage.blocking=[[surnme]]", "'surnme' is not a field; did you mean 'Surname'"),
        ("fields.born=day", "fields.born.kind"),
        ("review.size=0", "review.size: give a number above 0"),
        ("audit.truth=ssn", "may not also be used in fields"),
        ("review={truth: t, show: [T]}", "may not also be used in review.show"),
        ("registers.1.name=A", "taken twice"),
        ("covariates=[count]", "taken twice"),
        ("registers=[{name: a, path: a, id: id}]", "give 2 to 8, not 1"),
        ("derived={y: {year: surname}}", "must be a field of kind date"),
        ("scope=(age >", "not a Spark SQL expression"),
        ("registers.c.id=x", "neither a name in that list nor a position"),
        ("model", "key.path=value"),
    ],
)
def test_a_mistake_is_named(file, override, message):
    with pytest.raises(InputError, match=message):
        load_config(file, [override])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [1", "line 1: not valid YAML"),
        ("seed: 1\nseed: 2", "line 2.*given twice"),
        ("a: &a {x: 1}\nb: {<<: *a, y: 1, y: 2}", "line 2.*given twice"),
        ("", "a YAML mapping"),
    ],
)
def test_a_broken_file_is_named(file, text, message):
    file.write_text(text)
    with pytest.raises(InputError, match=f"config.yaml.*{message}"):
        load_config(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_by_windows(file, encoding):
    file.write_bytes(TEXT.replace("name: a", "name: é").replace("\n", "\r\n").encode(encoding))
    assert load_config(file).names == ["é", "NO"]


def test_an_identifier_that_answers_the_review_is_hidden_from_the_linker(file):
    config = load_config(file, ["review.identifier=SSN", "derived={area: {prefix: ssn}}"])
    assert (list(config.fields), config.derived) == (["Surname", "born"], {})
    assert config.linkage.blocking == [["Surname", "born"]]


def test_secrets_stay_out_of_the_resolved_configuration(file):
    jdbc = (
        "{url: 'jdbc:postgresql://me:hush1@db/x?password=hush2&ssl=1', table: t, options: {password: hush3}}"
    )
    overrides = ["registers.0.path=", f"registers.0.jdbc={jdbc}", "spark.hadoop.fs.s3a.secret.key=hush4"]
    shown = str(load_config(file, overrides).without_secrets())
    assert "hush" not in shown
    assert "ssl=1" in shown


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("hadoop.fs.s3a.encryption.key", "hush"),
        ("hadoop.fs.s3a.bucket.office.server-side-encryption.key", "hush"),
        ("hadoop.fs.azure.sas.census.office.blob.core.windows.net", "hush"),
        ("hadoop.fs.gs.auth.service.account.private.key", "hush"),
        ("sql.catalog.office.header.Authorization", "Bearer hush"),
        ("executorEnv.AWS_SSE_CUSTOMER_KEY_BASE64", "hush"),
        ("executor.extraJavaOptions", "-Daws.secretKey=hush -Dssl.keyStorePassword='a hush' -Xss4m"),
    ],
)
def test_nor_do_the_keys_of_stores_and_catalogs(file, key, value):
    given = {f"spark.{key}": value, "spark.io.encryption.keySizeBits": "256"}
    shown = load_config(file, {"spark": given}).without_secrets()["spark"]
    assert "hush" not in str(shown)
    assert (shown["spark.io.encryption.keySizeBits"], "-Xss4m" in str(shown)) == ("256", "-Xss4m" in value)


@pytest.mark.parametrize("name", ["laptop", "cluster"])
def test_the_shipped_configurations_load(name):
    assert len(load_config(Path(__file__).parents[2] / "conf" / f"{name}.yaml").registers) == 3


LAUGHS = "a0: &a0 [x, x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))
MERGES = "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(40))
CHAIN = "seed: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(500))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fields: " + "[" * 5000, "nested more than 30 deep"),
        ("seed: 1\nfields: &m [x, *m]", "refers to itself"),
        (LAUGHS, "expands to more than 200,000 values"),
        (MERGES, "expands to more than"),
        (CHAIN, "nested more than 30 deep"),
        ("scope: " + "x" * 2_000_000, "may have 2,000,000 characters"),
        ("Secret, note: yes", "a configuration is a YAML mapping"),
    ],
    ids=["deep", "circle", "aliases", "merges", "chain", "long", "a register"],
)
def test_yaml_without_bounds_is_refused(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"c\.yaml.*{message}"):
        load_config(tmp_path / "c.yaml")


def test_a_mapping_that_holds_itself_is_refused():
    given = {"fields": {}}
    given["fields"]["again"] = given
    with pytest.raises(InputError, match="refers to itself"):
        load_config(given)


def test_a_spark_setting_of_two_words_can_be_overridden():
    registers = [{"name": name, "id": "id", "path": name} for name in "ab"]
    config = load_config({"registers": registers, "fields": {"x": "name"}}, ["spark.jars=driver.jar"])
    assert config.spark == {"spark.jars": "driver.jar"}
