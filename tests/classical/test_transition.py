import numpy as np
import pytest

from tests.classical.capture_tables import ST_LOUIS, as_array, frame, independent
from undercount.classical import transition_matrix
from undercount.classical.transition import OneStep, Stepwise, at_random
from undercount.errors import InputError


@pytest.mark.parametrize("seed", range(5))
def test_the_matrix_is_table_3_of_di_consiglio_and_tuoto(seed):
    a1, a2 = np.random.default_rng(seed).uniform(0.05, 1, 2)
    half, alone = (1 - a1) * a2 / 2, (1 - a1) * (2 - a2) / 2
    printed = [
        [a1 * a2, 0, 0, 0, 0, 0, 0],
        [a1 * (1 - a2), a1, 0, 0, 0, 0, 0],
        [half, 0, a2, 0, 0, 0, 0],
        [alone, 1 - a1, 1 - a2, 1, 0, 0, 0],
        [half, 0, 0, 0, a2, 0, 0],
        [alone, 1 - a1, 0, 0, 1 - a2, 1, 0],
        [1 - a2, 0, 1 - a2, 0, 1 - a2, 0, 1],
    ]
    matrix = transition_matrix(3, recall=[a1, a2])
    assert list(matrix.index) == list(matrix.columns) == list(ST_LOUIS)
    np.testing.assert_allclose(matrix, printed, atol=1e-14)


def test_fienberg_and_ding_break_a_triple_in_three_equal_ways():
    matrix = transition_matrix(3, recall=0.7, method="fienberg-ding")
    np.testing.assert_allclose(matrix["111"], [0.7, *[0.1] * 6])
    np.testing.assert_allclose(matrix["101"], [0, 0, 0.7, 0.3, 0, 0, 0.3])


def test_the_matrix_with_false_links_gives_the_papers_links_for_two_lists():
    true = frame({"11": 400, "10": 300, "01": 100})
    matrix = transition_matrix(true, recall=0.9, false_link=0.05)
    np.testing.assert_allclose(matrix, [[0.9, 0.05, 0.05], [0.1, 0.95, -0.05], [0.1, -0.05, 0.95]])
    with pytest.raises(InputError, match="depends on the true table"):
        transition_matrix(3, recall=0.9, false_link=0.05)


def error_models(lists, generator):
    recall, false = generator.uniform(0.7, 1, lists - 1), generator.uniform(0, 0.02, (2, lists - 1))
    # The combined file doubles at each step here, and false links must find partners on the new list.
    false[0] /= 2 ** np.arange(lists - 1)
    return [Stepwise(recall, *false), Stepwise(recall, *(0 * false)), OneStep(recall[:1])]


@pytest.mark.parametrize("lists", [2, 3, 4, 5])
def test_errors_keep_each_lists_size_and_can_be_undone(lists):
    generator = np.random.default_rng(lists)
    true = generator.uniform(20, 500, (10, 2**lists))
    true[:, 0] = 0
    on_list = np.arange(2**lists)[:, None] >> np.arange(lists) & 1
    for errors in error_models(lists, generator):
        linked = errors.apply(true)
        assert abs(linked - true).max() > 1
        np.testing.assert_allclose(errors.invert(linked), true, atol=1e-7)
        for table in (linked, errors.apply(true, at_random(generator))):
            np.testing.assert_allclose(table @ on_list, true @ on_list)


def link_records(true, recall, false_link, generator):
    """The error model played out on people, one by one: a row is the set of lists that it has a record of."""
    rows = [pattern for pattern, count in enumerate(true) for _ in range(int(count))]
    for step, (alpha, beta) in enumerate(zip(recall, false_link, strict=True)):
        new = 2 << step
        earlier, after, lonely = new - 1, [], ([], [])
        for row in rows:
            if row & new and row & earlier and generator.random() > alpha:
                later = row & ~(new | earlier)
                first = later * (generator.random() < 0.5)
                after += [row & earlier | first, new | later - first]
            elif bool(row & new) != bool(row & earlier):
                lonely[bool(row & new)].append(row)
            else:
                after.append(row)
        for side in lonely:
            generator.shuffle(side)
        for _ in range(generator.binomial(len(lonely[0]) + len(lonely[1]), beta)):
            left, right = lonely[0].pop(), lonely[1].pop()
            after += [left | right] + [left & right] * bool(left & right)
        rows = after + lonely[0] + lonely[1]
    return np.bincount(rows, minlength=len(true))


def test_the_expected_table_is_the_mean_of_a_record_by_record_simulation():
    generator = np.random.default_rng(0)
    true = as_array(independent(2000, [0.6, 0.5, 0.4, 0.5])).round()
    recall, false_link = np.array([0.8, 0.9, 0.85]), np.array([0.08, 0.05, 0.04])
    tables = np.array([link_records(true, recall, false_link, generator) for _ in range(200)])
    expected = Stepwise(recall, false_link, false_link).apply(true)
    assert (abs(tables.mean(axis=0) - expected) <= 4 * tables.std(axis=0) / np.sqrt(200)).all()
