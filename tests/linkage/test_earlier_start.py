"""Training that starts from the model of the run before."""

import pytest

from tests.linkage.test_em import HOUSEMATE, M, pairs_of
from tests.linkage.test_scoring import layout_of
from tests.linkage.test_splink_file import saved
from undercount.config import load_config
from undercount.linkage.model.comparisons import build_comparison
from undercount.linkage.model.earlier_start import start_from, usable_part
from undercount.linkage.model.em import fit_between
from undercount.linkage.model.fellegi_sunter import Model, Relatives, scored_levels
from undercount.registers.layout import Layout


def model_of(fields, **terms):
    registers = [{"name": name, "id": "id"} for name in "ab"]
    layout = Layout(load_config({"registers": registers, "fields": fields}))
    slots = {item.column: [item.column] for item in layout.fields}
    comparisons = [build_comparison(item, slots, layout) for item in layout.fields]
    for level in (level for each in comparisons for level in scored_levels(each)):
        level["u_probability"] = 0.1
    return Model(comparisons, **terms)


def test_only_what_is_compared_as_before_is_taken_over():
    fields = {"name": "name", "born": "date", "place": "code"}
    data = saved(model_of(fields, relatives=[Relatives(0.001, {})]), layout_of(fields))

    def usable(now, same_registers=True):
        found = usable_part(model_of(now), data, same_registers=same_registers)
        return found and ([each["output_column_name"] for each in found.comparisons], len(found.relatives))

    assert usable(fields) == (["f0", "f1", "f2"], 1)
    assert usable(fields, same_registers=False) == (["f0", "f1", "f2"], 0)
    assert usable({"new": "name", "place": "text", "born": "date"}) == (["f2"], 0)
    assert usable({"new": "name"}) is None


def test_todays_pairs_overrule_a_model_that_no_longer_holds():
    pairs = pairs_of([(0.7, M), (0.5, HOUSEMATE)], seed=4)[0]
    columns = [f"f{n}" for n in range(len(pairs.fields))]
    # By this model, a match never differs in anything.
    comparisons = [
        {
            "output_column_name": column,
            "comparison_levels": [{}, *({"m_probability": float(n == 0)} for n in range(len(field.u)))],
        }
        for column, field in zip(columns, pairs.fields, strict=True)
    ]
    start = start_from(Model(comparisons), columns, pairs)
    assert all(each.own[-1] > 0.9 for each in start.m)
    for fitted, usual in zip(fit_between(pairs, start).m, fit_between(pairs).m, strict=True):
        assert fitted.own == pytest.approx(usual.own, abs=0.005)
