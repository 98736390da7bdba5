import numpy as np
import pandas as pd

from undercount.ratios import ratio


def test_a_ratio_is_zero_where_the_whole_is_not_above_zero():
    assert ratio([1, 1, 1, 1, -3], [4, 0, -2, np.nan, 2]).tolist() == [0.25, 0, 0, 0, -1.5]


def test_either_side_may_be_the_larger_one_or_a_column():
    assert ratio([[1], [2]], [2, 0, 4]).tolist() == [[0.5, 0, 0.25], [1, 0, 0.5]]
    assert ratio(pd.Series([1, 3], dtype=object), 2).tolist() == [0.5, 1.5]
    assert float(ratio(1, 0)) == 0
