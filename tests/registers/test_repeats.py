"""Registers that hold people many times are stopped before the linking, and no others are."""

import numpy as np
import pandas as pd
import pytest

import undercount
from tests.people import BORN, FIRST, LAST, NAMES, POSTCODE, SEX, population, register, settings
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.repeats import refuse_events
from undercount.registers.profile.sample import Sample

PEOPLE = population(20_000)
KINDS = {FIRST: "name", LAST: "name", BORN: "date", SEX: "category", POSTCODE: "code"}


def is_refused(rows, kinds=KINDS, share=1.0):
    hashes = rows[list(kinds)].apply(lambda column: pd.util.hash_array(column.to_numpy(object)).view("int64"))
    sample = Sample(len(rows), hashes.sample(frac=share, random_state=1))
    try:
        refuse_events(["tax"], [sample], [ColumnSpec(name, name, kind) for name, kind in kinds.items()])
    except undercount.InputError:
        return True
    return False


@pytest.mark.parametrize("share", [1, 0.2])
@pytest.mark.parametrize(("again", "refused"), [(0, False), (0.08, False), (0.3, True), (2, True)])
def test_many_repeats_are_refused_and_a_few_are_not(again, refused, share):
    rows = pd.concat([PEOPLE, PEOPLE.sample(frac=again, replace=True, random_state=2)])
    assert is_refused(rows, share=share) == refused


def test_events_are_known_though_each_has_another_address():
    rows = pd.concat([PEOPLE] * 2)
    assert is_refused(rows.assign(**{POSTCODE: np.arange(len(rows)) % 997}))


def test_one_record_given_many_times_is_no_register_of_events():
    assert not is_refused(pd.concat([PEOPLE, *[PEOPLE[:1]] * 500]))


def test_weak_keys_that_go_together_are_not_refused():
    random = np.random.default_rng(3)
    year, place = random.integers(0, 80, 20_000), random.integers(0, 200, 20_000)
    rows = pd.DataFrame({"year": year, "work": year // 20, "born in": place, "lives in": place})
    assert rows.duplicated().mean() > 0.3
    assert not is_refused(rows, dict.fromkeys(rows, "category"))


@pytest.mark.slow
@pytest.mark.parametrize("command", [undercount.check, undercount.run])
def test_the_cause_and_the_mend_are_named_before_any_link(quick, tmp_path, command):
    people, events = (register(population(), position) for position in range(2))
    events = pd.concat([events] * 3).assign(**{"record id": np.arange(3 * len(events)).astype(str)})
    config = settings(NAMES[:2]) | {"registers": [{"name": name, "id": "record id"} for name in NAMES[:2]]}
    arguments = {"spark": quick, "frames": dict(zip(NAMES, (people, events), strict=False))}

    with pytest.raises(undercount.InputError, match=r"'tax.office' \(over half.*events.*`deduplicate"):
        command(config, tmp_path, **arguments)

    assert not list(tmp_path.glob("work/links/*"))
    assert undercount.check(config | {"accept": ["duplicates"]}, tmp_path, **arguments).warnings
