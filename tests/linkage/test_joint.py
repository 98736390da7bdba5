"""The terms for fields that go together and for relatives, held to arithmetic and to training's formulas."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pyspark.sql import functions as F

from tests.linkage.test_scoring import frame_of, layout_of, model_of
from tests.linkage.test_splink_file import saved
from undercount.linkage.model.associations import Association
from undercount.linkage.model.em import Kin
from undercount.linkage.model.factors import Field, M, pair_probabilities
from undercount.linkage.model.fellegi_sunter import Conditional, Relatives
from undercount.linkage.model.score_ceiling import ceiling_sql
from undercount.linkage.spark.scoring import comparison_vectors, score, score_parts
from undercount.linkage.spark.sides import join_blocks

FIELDS = {"postcode": "code", "street": "text", "town": "category"}
SLOTS = {f"f{n}": [f"f{n}"] for n in range(3)}
SHARES = {"tf_f0": 0.002, "tf_f1": 0.004, "tf_f2": 0.1, "tf_f1_given": 0.5, "tf_f2_given": 1.0}


def joint_model(seed=0):
    random = np.random.default_rng(seed)
    return replace(
        model_of(layout_of(FIELDS), SLOTS),
        among_strangers={"f1": Association("f0", 0.5), "f2": Association("f0", 1.0)},
        among_matches={"f1": Conditional("f0", random.dirichlet(np.ones(4), 4).tolist())},
        relatives=[
            Relatives(0.01, {"f0": [0, 0, 0.1, 0.8], "f1": [0.1, 0, 0.1, 0.7]}),
            Relatives(0.2, {"f2": [0, 0.6]}),
        ],
    )


def pairs_of(spark, rows):
    side = frame_of(spark, [(n, *row) for n, row in enumerate(rows)])
    side = side.withColumns({name: F.lit(share) for name, share in SHARES.items()} | {"block": F.lit(0)})
    return join_blocks(side, side, SLOTS)


def test_a_town_adds_nothing_to_its_postcode(spark_as_in_a_run):
    model = replace(joint_model(), among_matches={}, relatives=[])
    (pair,) = score(pairs_of(spark_as_in_a_run, [("1234AB", "HIGHST", "AYR")]), model, -99).collect()
    assert pair["score"] == pytest.approx(math.log2(0.01 / 0.99 * 0.9**3 / (0.002 * 0.5 * 1.0)))


def test_sparks_scores_are_trainings_and_stay_under_the_ceiling(spark_as_in_a_run):
    values = ["1234AB", "1234AC", "9876XY", None], ["HIGHST", "HIGHSX", "MILLRD", None], ["AYR", "ELY", None]
    pairs, model = pairs_of(spark_as_in_a_run, itertools.product(*values)), joint_model()
    ends = ["unique_id_r", "unique_id_l"]
    vectors = comparison_vectors(pairs, model).toPandas().sort_values(ends)
    fields, m = [], []
    for column in SLOTS:
        own, u = (np.array([level[f"{p}_probability"] for level in model.levels(column)]) for p in "mu")
        given = (0, vectors[f"tf_{column}_given_r"].to_numpy()) if column != "f0" else ()
        gamma, shares = vectors[f"gamma_{column}"].to_numpy(), vectors[f"tf_{column}_r"].to_numpy()
        fields.append(Field(gamma, None, shares, u, own, None, *given))
        m.append(M(own, 0, np.array(model.among_matches[column].m)) if column == "f1" else M(own))
    of_matches, u = pair_probabilities(fields, m)
    kin = [Kin(r.prior, [np.array(r.inherited.get(c, [0])) for c in SLOTS]) for r in model.relatives]
    against = 1 + sum(each.rate * each.factors(fields, u).prod(0) for each in kin)

    scores = score(pairs, model, -999).toPandas().sort_values(["record", "row"])["score"].to_numpy()

    assert scores == pytest.approx(np.log2(0.01 / 0.99 * (of_matches / u).prod(0) / against))
    parts = score_parts(pairs, model).toPandas().sort_values(["record", "row"])
    assert pytest.approx(np.log2(of_matches / u)) == parts[[f"weight_{c}" for c in SLOTS]].to_numpy().T
    assert parts["relatives"].to_numpy() == pytest.approx(-np.log2(against))
    assert parts["score"].to_numpy() == pytest.approx(scores)
    ceilings = pairs.selectExpr(*ends, f"{ceiling_sql(model, SLOTS, layout_of(FIELDS))} AS most").toPandas()
    assert (ceilings.sort_values(ends)["most"].to_numpy() >= scores).all()


def test_a_saved_model_keeps_its_terms_when_the_fields_change_places():
    data = saved(joint_model(), layout_of(FIELDS))
    assert model_of(layout_of(FIELDS), SLOTS).frozen_as(data, "b.json") == joint_model()

    fewer = layout_of({"town": "category", "postcode": "code"})
    model = model_of(fewer, SLOTS).frozen_as(data, "b.json")
    assert (model.among_strangers, model.among_matches) == ({"f0": ("f1", 1.0)}, {})
    assert [each.inherited for each in model.relatives] == [{"f1": [0, 0, 0.1, 0.8]}, {"f0": [0, 0.6]}]


def test_a_model_without_the_terms_is_splinks_alone():
    earlier = {"format_version": 2, "splink": joint_model().splink_settings()}
    del earlier["splink"]["comparisons"][2]["comparison_levels"][1]["tf_adjustment_column"]
    model = joint_model().frozen_as(json.dumps(earlier).encode(), "b.json")
    assert (model.among_strangers, model.among_matches, model.relatives) == ({}, {}, [])
    assert model.tf_columns == {"f0", "f1"}
