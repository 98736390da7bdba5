"""The share of each class whose true value is on none of their records."""

import numpy as np

from undercount.place import tuning

_RATES = np.geomspace(1e-7, 0.6, 300)


def draw_unseen_rates(
    shown: np.ndarray,
    disagreement: float,
    checked: np.ndarray,
    found: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draws by classes of f (s + b), for the `shown` rate s, a common rate b and the class's own factor f.

    `checked` and `found` are effective numbers of rows. Manual: place.md#moves-that-no-register-has-seen
    """
    shape = tuning.CLASS_SHAPE
    expected = shown.mean(axis=0) + _RATES[:, None]
    negative_binomial = found * np.log(expected) - (found + shape) * np.log(shape + checked * expected)
    log_likelihood = negative_binomial.sum(axis=1)
    prior = np.full(len(_RATES), tuning.UNRELATED / len(_RATES) if found.any() else 0.0)
    if disagreement:
        # The rates are spaced by their logs, which adds one to the density's power.
        scaled = tuning.UNSEEN_SHAPE * _RATES / (tuning.UNSEEN * disagreement)
        log_gamma = tuning.UNSEEN_SHAPE * np.log(scaled) - scaled
        gamma = np.exp(log_gamma - log_gamma.max())
        prior += gamma / gamma.sum()
    if not prior.any():
        return shown
    with np.errstate(divide="ignore"):
        score = np.log(prior) + log_likelihood
    posterior = np.exp(score - score.max())
    rates = shown + random.choice(_RATES, (len(shown), 1), p=posterior / posterior.sum())
    return np.minimum(rates * random.gamma(shape + found, 1 / (shape + checked * rates)), 1)
