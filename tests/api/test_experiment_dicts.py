"""Python objects in an experiment stand for files."""

import copy
import json
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import sparse

from sparse_ilc import InputError, Model, check, make_move, run, simulate
from support.processes import query
from support.slide import CONTROLLER, DT, MOVE, SAMPLES, loop, sampled_plant, slide

REFERENCE = make_move(DT, **MOVE).reference
PLANT = control.tf(1, [2.2, 10, 0])
LASSO = {"method": "lasso", "lam_relative": 1e-4}


def assert_alike(first, second):
    ours, theirs = (simulate(slide(link={"compress": False}, **each)) for each in (first, second))
    assert np.array(ours.errors) == pytest.approx(np.array(theirs.errors), abs=1e-11)


@pytest.mark.parametrize(
    "model",
    [
        {"plant": PLANT, "controller": CONTROLLER},
        {"plant": Model.load(sampled_plant(2.2)), "controller": Model.load(CONTROLLER)},
        {"plant": Model.load(PLANT, dt=DT, controller=Model.load(CONTROLLER))},
        {"plant": Model.load(PLANT, controller=CONTROLLER).impulse_response(SAMPLES)},
    ],
    ids=["python-control", "Models", "a closed loop", "an impulse response"],
)
def test_a_model_may_be_an_object(model):
    assert_alike({"model": model}, {})


def test_a_simulator_may_be_made_of_objects():
    stage = {"plant": control.tf(1, [2, 10, 0]), "controller": Model.load(CONTROLLER)}
    assert_alike({"simulator": stage | {"noise_std": np.array([1e-8]), "seed": np.int64(0)}}, {})


@pytest.mark.parametrize("form", [np.asarray, np.ravel, np.ndarray.tolist, np.ma.array])
def test_a_reference_may_be_an_array(form):
    assert_alike({"task": {"reference": form(REFERENCE)}}, {})


def test_a_reference_may_be_a_move():
    assert_alike({"task": {"reference": make_move(DT, **MOVE)}}, {})


def test_a_model_from_a_result_is_not_closed_a_second_time():
    result = simulate(slide(trials=1))
    with pytest.raises(InputError, match=r"model\.controller would close the loop again"):
        simulate(slide(model=loop() | {"plant": result.model}))
    with pytest.raises(InputError, match=r"give its \.model"):
        simulate(slide(model={"plant": result}))
    assert_alike({"model": {"plant": result.model}}, {})


def test_weights_matrices_and_columns_may_be_arrays_or_paths():
    weight, matrix = np.linspace(1, 2, SAMPLES), np.eye(SAMPLES) - np.eye(SAMPLES, k=-1)
    for name, value in {"w": weight, "D": matrix, "c": REFERENCE**2}.items():
        np.save(name, value)
    general = LASSO | {"method": "generalised-lasso"}
    assert_alike(
        {"learning": general | {"w_e": weight, "D": sparse.csr_array(matrix), "window": (0, 0.08)}},
        {"learning": general | {"w_e": Path("w.npy"), "D": "D.npy", "window": [0, 0.08]}},
    )
    basis = LASSO | {"method": "basis", "terms": ("acceleration",)}
    assert_alike(*({"learning": basis | {"columns": {"c": c}}} for c in (REFERENCE**2, "c.npy")))


def test_a_logged_error_may_be_an_array():
    error = np.eye(20)[5]
    experiment = {"sample_rate": 1, "model": {"plant": [0, 1], "gain": 2}, "trials": 3}
    experiment |= {"check": {"error": error}, "learning": {"method": "norm-optimal"}}
    figures = check(experiment).findings["prediction"].figures
    assert figures["error_norms"] == pytest.approx([1, 0.5, 0.25])


def test_the_callers_dict_is_neither_changed_nor_kept():
    experiment = slide(task={"reference": REFERENCE.copy()}, node={"address": "tcp://127.0.0.1:9"})
    before = copy.deepcopy(experiment)
    result = simulate(experiment)
    np.testing.assert_equal(experiment, before)
    experiment["task"]["reference"][:] = 0
    np.testing.assert_equal(result.references[0], REFERENCE)


def test_a_run_of_objects_resumes_only_with_the_same_numbers():
    weight = np.linspace(1, 2, SAMPLES)
    parts = {
        "model": {"plant": PLANT, "controller": CONTROLLER},
        "task": {"reference": REFERENCE},
        "learning": LASSO | {"w_e": weight},
    }
    path = run(slide(**parts), out="a", trials=2, virtual_time=True).path
    stored = json.loads(query(path, "SELECT settings FROM configurations")[0]["settings"])
    assert stored["task"] == {"reference": "<array>"}
    for changed, name in (
        ({"model": {"plant": 2 * PLANT, "controller": CONTROLLER}}, r"model\.A"),
        ({"task": {"reference": 2 * REFERENCE}}, r"task\.0\.reference"),
        ({"learning": LASSO | {"w_e": weight[::-1]}}, r"learning\.w_e"),
    ):
        with pytest.raises(InputError, match=f"{name} is not what it was"):
            run(slide(**parts | changed), out="a", resume=True, virtual_time=True)
    assert len(run(slide(**parts), out="a", resume=True, virtual_time=True).trials) == 4


GAPPED = np.ma.masked_greater(REFERENCE, 5e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"task": {"reference": GAPPED}}, r"task\.reference\[\d+, 0\] is masked"),
        ({"learning": LASSO | {"w_e": GAPPED}}, r"learning\.w_e\[\d+, 0\] is masked"),
        ({"limits": {"effort": np.ma.masked_all(1, int)}}, r"limits\.effort\[0\] is masked"),
        ({"limits": {"effort": [np.ma.masked]}}, r"limits\.effort is masked"),
        ({"task": {"reference": REFERENCE.T}}, r"task\.reference has shape \(1, 90\)"),
        ({"task": {"reference": 1j * REFERENCE}}, "must hold real numbers"),
        ({"task": {"reference": [0, np.nan]}}, r"task\.reference\[1\] is nan"),
        ({"model": loop() | {"plant": sampled_plant().sample}}, "model.plant must be"),
        ({"model": {"plant": PLANT.sample(2 * DT)}}, r"model\.plant .*0\.002"),
        ({"learning": LASSO | {"lamda": 1}}, "did you mean lam"),
        ({"task": {"move": make_move(DT, **MOVE)}}, 'task.move is of type Move; give it as "task"'),
        ({"model": PLANT}, "model is of type TransferFunction; give a dict"),
        ({"model": {"plant": ([1], [2, 0, 0])}}, "model.plant is of type tuple; give coeff"),
        ({"task": {"move": MOVE, "columns": {"a": abs}}}, "task.columns.a is .*; give an array"),
        ({"sample_rate": np.array([1, 2])}, "sample_rate must be a number"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(InputError, match=f"^experiment: .*{message}"):
        simulate(slide(**changes))
