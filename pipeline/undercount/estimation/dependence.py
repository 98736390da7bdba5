"""What dependence among all the lists at once would do to the estimate. No table can show any."""

from undercount.estimation.figures import Dependence

ODDS_RATIOS = (0.5, 2 / 3, 1.0, 1.5, 2.0)


def under_dependence(observed: float, unobserved: float) -> list[Dependence]:
    """N(theta) = n + theta n0, for a fixed odds ratio theta (Gerritse, van der Heijden and Bakker 2015).

    Manual: coverage.md#dependence-among-all-registers
    """
    return [Dependence(odds_ratio=ratio, estimate=observed + ratio * unobserved) for ratio in ODDS_RATIOS]
