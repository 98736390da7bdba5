import numpy as np

from undercount.studies import study


def test_bias_and_spread_are_those_of_the_error_model():
    table = study("racinskij", replicates=400, workers=1).table
    p1, p2, missed, false = table["p1"], table["p2"], table["missed"], table["false_link"]
    false_negative, false_positive = missed * p2, false * (1 - p2)
    spread = false_negative + false_positive - (false_negative - false_positive) ** 2
    review = 1000 * p1 * (1 / table["fraction"] - 1) * spread / (p1 * p2) ** 2
    expected = {
        "bias_uncorrected": 100 * (p2 / (p2 - false_negative + false_positive) - 1),
        "bias_corrected": 0,
        "se_corrected": np.sqrt(1000 * (1 - p1) * (1 - p2) / (p1 * p2) + review) / 10,
    }
    assert len(table) == 12
    for column, value in expected.items():
        assert (abs(table[column] - value) < 4 * table[f"{column}_mcse"]).all(), column
    np.testing.assert_allclose(table["arse"], expected["se_corrected"], rtol=0.1)
