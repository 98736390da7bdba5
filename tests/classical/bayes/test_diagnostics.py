import numpy as np
import pytest
from scipy.signal import lfilter

from undercount.classical.bayes.diagnostics import effective_size, r_hat


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(4, 20_001))


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(noise, memory):
    draws = lfilter([1], [1, -memory], noise)
    assert effective_size(draws) == pytest.approx(draws.size * (1 - memory) / (1 + memory), rel=0.15)
    assert r_hat(draws) < 1.01


def test_shifted_stretched_drifting_and_stuck_chains_are_noticed(noise):
    odd = np.array([[1], [0], [0], [0]])
    for draws in (noise + odd, noise * (1 + 3 * odd), noise + np.linspace(0, 2, 20_001), 0 * noise + odd):
        assert r_hat(draws) > 1.05
    assert effective_size(noise + odd) < 100


def test_a_certain_quantity_raises_no_alarm():
    assert (r_hat(np.ones((2, 50))), effective_size(np.ones((2, 50)))) == (1, 100)
