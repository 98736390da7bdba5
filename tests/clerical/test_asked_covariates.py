"""The keys that make the audit ask for a covariate's true value."""

import pytest

from undercount import InputError
from undercount.config import load_config


def config_with(audit, first=None, **others):
    registers = [{"name": name, "path": f"{name}.csv", "id": "id"} for name in "ab"]
    registers[0] |= first or {}
    given = {"registers": registers, "fields": {"name": "name"}, "covariates": ["sex", "town"]}
    return load_config(given | {"audit": audit} | others)


def test_true_values_imply_their_covariates():
    audit = config_with(
        {"covariates": "SEX", "true_values": {"Town": "home"}}, {"columns": {"home": "h"}}
    ).audit
    assert (audit.covariates, audit.true_values) == (["sex", "town"], {"town": "home"})


@pytest.mark.parametrize("audit", [{"covariates": ["name"]}, {"true_values": {"twon": "home"}}])
def test_only_covariates_can_be_asked(audit):
    with pytest.raises(InputError, match="is not a covariate"):
        config_with(audit)


@pytest.mark.parametrize(
    ("audit", "first", "others"),
    [
        ({}, {}, {"fields": {"name": "name", "Home": "code"}}),
        ({}, {}, {"covariates": ["town", "home"]}),
        ({}, {}, {"review": {"show": ["home"]}}),
        ({}, {}, {"scope": "home = '1'"}),
        ({"groups": ["home"]}, {}, {}),
        ({}, {"filter": "home = '1'"}, {}),
        ({}, {"columns": {"town": "home"}}, {}),
        ({}, {"columns": {"home": "town"}}, {}),
    ],
)
def test_nothing_else_may_see_a_column_of_true_values(audit, first, others):
    with pytest.raises(InputError, match="'home' may not also be used"):
        config_with({"true_values": {"town": "home"}} | audit, first, **others)
