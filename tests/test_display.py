import pandas as pd
import pytest

import undercount

TABLE = pd.DataFrame(
    [
        (a, b, area, count)
        for area in ("<b>north", "south")
        for a, b, count in [(1, 1, 4e3), (1, 0, 3e3), (0, 1, 1e3)]
    ],
    columns=["<i>A", "<i>B", "area", "count"],
)


@pytest.mark.parametrize(
    "call",
    [undercount.fit, undercount.scenarios, lambda table: undercount.correct(table, method="petersen")],
    ids=["fit", "scenarios", "correct"],
)
def test_text_and_html_show_the_figure_and_keep_names_as_text(call):
    result = call(TABLE)
    # Two strata of 7,000 * 5,000 / 4,000.
    assert "17,500" in result.summary()
    assert "17,500" in result._repr_html_()
    assert "<i>B" in result.summary()
    assert "&lt;i&gt;B" in result._repr_html_()
    assert "<i>" not in result._repr_html_()
    assert "<b>north" not in result._repr_html_()
