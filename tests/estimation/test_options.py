"""`fit_options` declares the options. The signature, the command and the configuration must agree with it."""

import inspect
import subprocess
import sys
from dataclasses import asdict

import pytest

from undercount import fit
from undercount.cli.main import build_parser
from undercount.config.loading import validated
from undercount.config.sections import Estimation
from undercount.errors import InputError
from undercount.estimation.options import Options


def test_every_argument_of_fit_is_an_option_or_describes_the_table():
    of_the_table = {"table", "lists", "covariates", "count", "replicates", "correction"}
    assert inspect.signature(fit).parameters.keys() - of_the_table == asdict(Options()).keys()


def test_a_run_has_the_defaults_of_a_plain_fit():
    assert Estimation().model_dump().items() <= asdict(Options()).items()


def test_a_flag_that_is_not_given_leaves_a_runs_own_setting_in_force():
    given = vars(build_parser().parse_args(["fit", "table.csv", "--max-order", "2", "--no-separate"]))
    options = {name: given[name] for name in asdict(Options()).keys() - {"survey"}}
    assert {name: value for name, value in options.items() if value is not None} == {
        "max_order": 2,
        "separate": False,
    }


@pytest.mark.parametrize(("name", "value"), [("level", 95), ("bootstrap", 99), ("max_order", 0)])
def test_a_configuration_refuses_what_fit_refuses(name, value):
    with pytest.raises(InputError, match=name):
        Options(**{name: value})
    with pytest.raises(InputError, match=f"{name} must"):
        validated(Estimation, {name: str(value)}, "config.yaml")


def test_the_command_reads_its_flags_without_heavy_imports():
    code = (
        "import sys; from undercount.cli.main import build_parser; build_parser(); "
        "sys.exit(bool({'numpy', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
