"""`check`, `tune` and `identify` return what their commands print."""

import pickle
from pathlib import Path

import control
import numpy as np
import pytest

from sparse_ilc import InputError, Model, RunError, check, identify, simulate, tune
from support.calling import call, call_json
from support.slide import CONTROLLER, SAMPLES, loop, response, sampled_plant, slide, write_slide

TUNE = {"methods": ["lasso", "fused"], "lam_relative": [1e-3, 1e-5], "gains": 1, "trials": 4}


def test_check_returns_what_its_command_prints(tmp_path):
    changes = {"limits": {"effort": 1.0}}
    path, result = write_slide(tmp_path, **changes), check(slide(**changes))
    printed = call_json("check", path, status=1)
    assert printed.pop("passed") is result.passed is False
    assert printed == {
        topic: {"verdict": each.verdict, "text": each.text, **each.figures}
        for topic, each in result.findings.items()
    }
    assert call("check", path).out == f"{result}\n"
    assert check(slide()).passed
    with pytest.raises(InputError, match="model is unstable"):
        check(slide(model=loop(0.05)))


def test_tune_returns_what_its_command_prints(tmp_path):
    printed = call_json("tune", write_slide(tmp_path, tune=TUNE), "--jobs", 1)
    result = pickle.loads(pickle.dumps(tune(slide(tune=TUNE), jobs=1)))
    for point, expected in zip(result.points, printed["points"], strict=True):
        assert {key: getattr(point, key) for key in expected} == expected
    assert result.recommended.learning == printed["recommended"]["learning"]
    assert printed["recommended"]["toml"] in str(result)
    marker = result.plot().axes[0].lines[-1].get_xydata()
    assert marker.tolist() == [[result.recommended.command_bytes, result.recommended.error_norm]]
    with pytest.raises(RunError, match=r"exceeds limits\.effort\. Use check\(experiment\)"):
        tune(slide(tune=TUNE, limits={"effort": 1.0}), jobs=1)


def test_the_table_that_tune_recommends_keeps_its_arrays():
    weight = np.linspace(1, 2, SAMPLES)
    result = tune(slide(tune=TUNE | {"seeds": 1}, learning={"w_e": weight}), jobs=1)
    np.testing.assert_equal(result.recommended.learning["w_e"], weight)
    assert 'w_e = "<array>"' in str(result)
    trials = simulate(slide(learning=result.recommended.learning)).trials
    assert trials[-1].error_norm < trials[0].error_norm / 50


def test_identify_gives_a_model_to_learn_with_and_writes_only_when_asked(tmp_path):
    experiment = slide(identify={"period": 0.512, "draws": 2}, limits={"effort": 100})
    result = identify(experiment, virtual_time=True)
    assert not list(tmp_path.iterdir())
    true = response(control.feedback(sampled_plant(), CONTROLLER), result.frequencies)
    fitted = result.model.frequency_response(result.frequencies).ravel()
    assert np.linalg.norm(fitted - true) < 0.01 * np.linalg.norm(true)
    np.testing.assert_equal(
        result.plot().axes[0].lines[0].get_ydata(), abs(result.response).ravel()
    )

    learned = simulate(experiment | {"model": {"plant": result.model}})
    assert learned.trials[1].error_norm < learned.trials[0].error_norm / 50

    path = write_slide(tmp_path, **{key: experiment[key] for key in ("identify", "limits")})
    printed = call_json("identify", path, "--out", "cli.npz", "--virtual-time")
    for key in "order", "delay_seconds", "misfit", "noise_rms", "peak_error", "warnings":
        np.testing.assert_equal(getattr(result, key), printed[key])
    result.export("api.npz")
    assert Path("api-response.csv").read_bytes() == Path("cli-response.csv").read_bytes()
    np.testing.assert_equal(*(Model.load(f).impulse_response(9) for f in ("api.npz", "cli.npz")))
    with pytest.raises(InputError, match=r"would overwrite api\.npz.*with out$"):
        identify(experiment, out="api.npz", virtual_time=True)
