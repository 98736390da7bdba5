"""Which of a covariate's levels a survey may lack."""

import pytest

from undercount.config import load_config
from undercount.registers.layout import Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.levels import level_warnings

AREAS = {"weight": "weight", "cluster": "area"}


@pytest.mark.parametrize(
    ("design", "covariate", "met", "lacking"),
    [
        (AREAS, "region", "12", None),
        (AREAS, "region", "12x", "population"),
        ({"weight": "weight"}, "region", "12", "survey"),
        (AREAS, {"name": "age", "bands": [18, 65]}, "12", "survey"),
    ],
    ids=["areas miss a region", "another spelling", "a sample of persons", "areas miss an age"],
)
def test_a_survey_of_areas_need_not_meet_every_region(design, covariate, met, lacking):
    registers = [{"name": name, "path": name, "id": "id"} for name in ("population", "survey")]
    registers[1]["survey"] = design
    config = load_config({"registers": registers, "fields": {"name": "name"}, "covariates": [covariate]})
    facts = [
        RegisterFacts(
            name=name,
            rows_read=each * len(levels),
            removed_by_filter=0,
            merged_as_duplicates=0,
            records=each * len(levels),
            filled={"c0": each * len(levels)},
            levels={"c0": dict.fromkeys(levels, each)},
            warnings=[],
        )
        for name, levels, each in (("population", "123", 50_000), ("survey", met, 500))
    ]
    warnings = level_warnings(Layout(config), facts)
    assert [f"which {lacking} lacks" in each for each in warnings] == ([True] if lacking else [])
