"""Tables and reports choose a finished run's secret and perturbation table by the same rules."""

import pytest

from tests.disclosure.test_ptable import CHANCES
from undercount.disclosure.choice import chosen_table, runs_secret
from undercount.disclosure.secret import VARIABLE, Marks, Secret
from undercount.errors import InputError
from undercount.fit_options import Noise

FILES = {"own.txt": CHANCES.encode()}


@pytest.fixture(autouse=True)
def no_secret(monkeypatch):
    monkeypatch.delenv(VARIABLE)
    monkeypatch.delenv("OFFICE", raising=False)


def table_for(ptable=None, **noise):
    return chosen_table(Noise(**noise), ptable, FILES.__getitem__)


def secret_for(published, key_env=None, kept=None):
    marks = Marks(Secret(published).mark, table_for().digest) if published else Marks("", "")
    return runs_secret(marks, table_for(), key_env, kept, InputError)


def test_a_file_takes_the_place_of_the_built_table_unless_the_noise_is_off():
    assert (table_for().max_noise, table_for("own.txt").max_noise) == (5, 1)
    assert table_for("not read.txt", max_noise=0).max_noise == 0


@pytest.mark.parametrize("setting", ["max_noise", "variance", "threshold"])
def test_a_setting_that_the_file_would_overrule_is_refused(setting):
    with pytest.raises(InputError, match=f"either ptable or {setting}"):
        table_for("own.txt", **{setting: 1})


@pytest.mark.parametrize("key_env", [None, "OFFICE"])
def test_the_mark_chooses_between_the_variable_and_the_kept_secret(monkeypatch, key_env):
    assert secret_for("kept", key_env, "kept").mark == Secret("kept").mark
    monkeypatch.setenv(key_env or VARIABLE, " given\n")
    for published in ("given", "kept"):
        assert secret_for(published, key_env, "kept").mark == Secret(published).mark
    with pytest.raises(InputError, match=f"another secret. Set {key_env or VARIABLE} to"):
        secret_for("lost", key_env, "kept")


@pytest.mark.parametrize("published", ["lost", None])
def test_a_key_env_that_names_no_variable_is_not_quoted(published):
    with pytest.raises(InputError, match="is not set") as refusal:
        secret_for(published, "OFFICE", "kept")
    assert "OFFICE" not in str(refusal.value)


def test_without_a_mark_the_variable_comes_before_the_kept_secret(monkeypatch):
    assert secret_for(None) is None
    assert secret_for(None, kept="kept").mark == Secret("kept").mark
    monkeypatch.setenv(VARIABLE, "given")
    assert secret_for(None, kept="kept").mark == Secret("given").mark
