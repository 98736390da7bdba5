"""Starting values for training, from the model of the run before. Manual: years.md#the-earlier-models"""

import contextlib
from collections.abc import Sequence

import numpy as np

from undercount.errors import InputError
from undercount.linkage import tuning
from undercount.linkage.model.em import Kin, Pairs, Parameters, usual_start
from undercount.linkage.model.factors import M
from undercount.linkage.model.fellegi_sunter import Model


def usable_part(untrained: Model, saved: bytes, *, same_registers: bool) -> Model | None:
    """The saved model's fields that are compared as they are today. None if there is none.

    Its joint terms hold only for the same fields, between the same registers.
    """
    alike = []
    for comparison in untrained.comparisons:
        with contextlib.suppress(InputError):
            Model([comparison]).frozen_as(saved, "")
            alike.append(comparison)
    if not alike:
        return None
    model = Model(alike).frozen_as(saved, "")
    return model if same_registers and alike == untrained.comparisons else Model(model.comparisons)


def start_from(earlier: Model, columns: Sequence[str], pairs: Pairs) -> Parameters:
    """`columns` are those of the pairs' fields."""
    usual, known = usual_start(pairs), {each["output_column_name"] for each in earlier.comparisons}
    m = list(usual.m)
    for n, (column, field) in enumerate(zip(columns, pairs.fields, strict=True)):
        if column in known and not field.fixed_m.any():
            own = np.array([level["m_probability"] for level in earlier.levels(column)])
            m[n] = M(_blended(own / own.sum(), field.start_m))
            if joint := earlier.among_matches.get(column):
                m[n] = M(m[n].own, columns.index(joint.parent), _blended(np.array(joint.m), field.start_m))
    general = usual.relatives[0]
    relatives = [
        Kin(
            each.prior * pairs.rows,
            [
                _blended(np.array(each.inherited.get(c, 0.0)), own)
                for c, own in zip(columns, general.inherited, strict=True)
            ],
        )
        for each in earlier.relatives
    ]
    return usual._replace(m=m, relatives=relatives or usual.relatives)


def _blended(earlier: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return (1 - tuning.USUAL_START_SHARE) * earlier + tuning.USUAL_START_SHARE * usual
