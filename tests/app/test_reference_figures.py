"""Learning through the whole loop, against an independent implementation's figures."""

import pytest

from support.processes import run_json
from support.wafer import ROWS, measure


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
def test_the_wafer_stage_learns_as_expected(row, tmp_path):
    figures = measure(row, tmp_path)
    assert figures["error"] == pytest.approx(row.error, rel=0.1)
    assert figures["variance"] == pytest.approx(row.variance, rel=0.1)
    if row.count:
        assert figures[row.counted] == pytest.approx(row.count, rel=0.1)


def test_the_tokyo_stage_improves_400_fold_with_at_most_40_jumps(data, tmp_path):
    experiment = data("tokyo_stage") / "experiment.toml"
    trials = run_json("run", experiment, "--virtual-time", "--out", tmp_path)["trials"]
    assert trials[0]["error_norm"] / trials[11]["error_norm"] >= 400
    assert trials[11]["jumps"] <= 40
