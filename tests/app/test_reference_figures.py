"""Learning through the whole loop, against recorded figures and closed forms."""

import numpy as np
import pytest

from support import studies
from support.calling import call_json
from support.processes import read_trials
from support.wafer import ROWS, measure


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(
            row, id=row.name, marks=() if row.name == "lasso-debiased" else pytest.mark.long
        )
        for row in ROWS
    ],
)
def test_the_wafer_stage_learns_as_expected(row, tmp_path):
    figures = measure(row, tmp_path, seeds=1)
    assert figures["error"] == pytest.approx(row.error, rel=0.1)
    assert figures["variance"] == pytest.approx(row.variance, rel=0.1)
    if row.count:
        assert figures[row.counted] == pytest.approx(row.count, rel=0.1)
    if row.learning.get("average"):
        exact = measure(row, tmp_path, seeds=1, link={"compress": False})["error"]
        assert exact <= 1.05
        assert figures["error"] <= 1.02 * exact  # the trace's rounding is part of what is measured
        assert figures["nonzeros"] <= 45


@pytest.mark.long
def test_the_tokyo_stage_improves_400_fold_with_at_most_40_jumps(data, tmp_path):
    experiment = data("tokyo_stage") / "experiment.toml"
    trials = call_json("run", experiment, "--virtual-time", "--out", tmp_path)["trials"]
    assert trials[0]["error_norm"] / trials[11]["error_norm"] >= 400
    assert trials[11]["jumps"] <= 40


@pytest.mark.long
@pytest.mark.parametrize(("alpha", "cutoff", "gain"), studies.NOISE_CASES)
def test_the_noise_spectrum_is_that_of_theorem_2(alpha, cutoff, gain, tmp_path):
    ratios, standard_errors, amplification = studies.noise_study(tmp_path, alpha, cutoff, gain)
    assert (np.abs(ratios - 1) < 3.5 * standard_errors).all()
    assert standard_errors.max() < 0.08
    assert amplification[0] == pytest.approx(2 / (2 - alpha / gain), rel=0.02)


@pytest.mark.long
def test_the_average_is_dropped_when_the_mass_changes_and_the_floor_is_reached_again(tmp_path):
    errors, averaged = studies.mass_change_study(tmp_path)
    change = 20 + int(np.argmax(errors[20:] > 50))
    assert errors[change] > 50
    assert averaged[change] > 20
    assert list(averaged[change + 1 : change + 3]) == [0, 1]  # a replay shows that it is no bump
    assert np.sqrt(np.mean(errors[change + 12 :] ** 2)) <= 1.05


@pytest.mark.long
def test_six_coupled_axes_learn_and_jump_together_within_their_limits(tmp_path):
    result = studies.six_axis_study(tmp_path, trials=5)
    assert [(axis["name"], axis["unit"]) for axis in result["outputs"][2:4]] == [
        ("z", "m"),
        ("rx", "rad"),
    ]
    assert all(axis["error"] < axis["feedback_only"] / 300 for axis in result["outputs"])
    command = read_trials(result["store"])[-1]["command"]
    jumps = np.diff(command, axis=0, prepend=0) != 0
    assert jumps.any(axis=1).sum() == result["trials"][-1]["coefficients"] / 6
    assert 0 < jumps.mean() < 0.5
    assert (np.abs(command) <= [400, 200, 50, 10, 10, 10]).all()


@pytest.mark.long
@pytest.mark.parametrize(("model", "truth"), [("100mV", "300mV"), ("300mV", "100mV")])
def test_the_mirror_converges_with_one_fit_as_model_and_the_other_as_truth(
    data, model, truth, tmp_path
):
    result = studies.mirror_study(tmp_path, data("steering_mirror"), model, truth)
    assert all(trial["error_norm"] < 1.5 * result["noise_floor"] for trial in result["trials"][5:])
    assert result["trials"][0]["error_norm"] > 1000 * result["noise_floor"]
