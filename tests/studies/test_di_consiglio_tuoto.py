from undercount.studies import study


def test_only_a_correction_for_both_kinds_of_error_removes_the_bias(tmp_path):
    table = study("di-consiglio-tuoto", replicates=12, workers=1, out=tmp_path).table.set_index("row")
    bias, error = table["bias"], table["bias_mcse"]
    assert not table["failures"].any()
    assert table.loc["false link 1", "mean"] > 1
    # False links alone shrink the estimate, and DF leaves them in.
    assert bias["DF"] < min(bias["naive"], -4 * error["DF"])
    assert abs(bias["MDF"]) < 0.3
    assert abs(bias["WMR by-pattern"]) < 4 * error["WMR by-pattern"]
    assert bias["MDF ulul"] < bias["MDF mmmm"] < bias["MDF lulu"]
    assert (tmp_path / "plot.png").stat().st_size > 10_000
