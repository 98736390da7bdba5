import numpy as np
import pytest

from undercount.matching.em import Field, fit_em

ROWS, RECORDS, SHARE = 100_000, 20_000, 0.7
# First name, birth date, surname and address. Relatives share the last two.
M = np.array([0.95, 0.97, 0.93, 0.85])
U = np.array([2e-3, 1e-4, 1e-3, 1e-4])


@pytest.mark.parametrize("relatives", [0, 2])
def test_em_recovers_m_and_the_overlap_even_among_relatives(relatives):
    random = np.random.default_rng(0)
    partnered = np.flatnonzero(random.random(RECORDS) < SHARE)
    related = np.repeat(np.arange(RECORDS), random.poisson(relatives, RECORDS))
    record = np.concatenate([partnered, related])
    chances = np.vstack([np.tile(M, (len(partnered), 1)), np.tile([*U[:2], *M[2:]], (len(related), 1))])
    gamma = (random.random(chances.shape) < chances).astype(int)
    fields = [
        Field(
            gamma[:, n],
            np.ones(len(record)),
            None,
            np.array([1 - u, u]),
            np.array([0.1, 0.9]),
            np.zeros(2, bool),
        )
        for n, u in enumerate(U)
    ]

    fit = fit_em(fields, record, np.arange(len(record)), records=RECORDS, rows=ROWS)

    # Sampling error is at most 0.003 on each, and pairs that agree on one field only cannot be told.
    assert [own[1] for own in fit.m] == pytest.approx(M, abs=0.015)
    assert fit.match_rate == pytest.approx(SHARE, abs=0.015)
    # A relative who agrees on one field only passes for a stranger.
    assert fit.relatives == pytest.approx(relatives * M[2] * M[3], abs=0.1)
