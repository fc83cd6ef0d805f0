"""The parts of `adaptation.py` that need the whole loop, outside data, or a quiet computer."""

import multiprocessing
import os
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
from fresh import peak_bytes
from scipy.signal import tf2ss

from sparse_ilc import Model
from sparse_ilc.plant_sim import wafer, wafer6
from support import adapting
from support.calling import call_json
from support.processes import read_trials, run_json
from support.random_stages import DT, RandomStage
from support.wafer import write_toml

LENGTHS = (4000, 20_000, 100_000)
DATA = Path(os.environ.get("SPARSE_ILC_DATA", "no-data")).absolute()


def through_the_loop(values, files):
    """Each trial's error over the floor that the node measured, and the run's summary."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, content in files.items():
            if isinstance(content, tuple):
                np.savez(folder / f"{stem}.npz", **dict(zip((*"ABCD", "dt"), content, strict=True)))
            else:
                np.save(folder / f"{stem}.npy", content)
        experiment = write_toml(folder / "experiment.toml", values)
        result = call_json("run", experiment, "--virtual-time", "--out", folder / "run")
    return np.array([t["error_norm"] for t in result["trials"]]) / result["noise_floor"], result


def without_a_model(seed):
    stage = RandomStage.of(seed)
    simulator = {"plant": "p.npz", "controller": "c.npz", "noise_std": float(stage.noise_std)}
    values = {
        "sample_rate": 1 / DT,
        "trials": 10,
        "task": {"reference": "r.npy"},
        "simulator": simulator | {"seed": seed},
        "limits": {"effort": float(2 * np.abs(stage.force).max())},
    }
    files = {"p": (*stage.plant(), DT), "c": (*tf2ss(*stage.controller), DT), "r": stage.reference}
    ratios, _ = through_the_loop(values, files)
    return ratios[6:].max(), ratios[4], ratios.max() / ratios[0]


def no_model(seeds, each):
    names = "the worst of trials 6 to 9", "trial 4", "worst trial over feedback only"
    for name, values in zip(names, np.transpose(each(without_a_model, seeds)), strict=True):
        print(f"No model, {name}: {values.max():.3f} (median {np.median(values):.3f})")


def tokyo(*_):
    if not (folder := DATA / "tokyo_stage").exists():
        print("The Tokyo stage needs SPARSE_ILC_DATA")
        return
    plant = Model.load(folder / "plant.npz", dt=DT)
    mass = 1 / abs(plant.frequency_response([5.0]).item()) / (2 * np.pi * 5) ** 2
    values = tomllib.loads((folder / "experiment.toml").read_text())
    controller = str(folder / "controller.npz")
    values["simulator"] |= {"plant": str(folder / "plant.npz"), "controller": controller}
    values["model"] = {"plant": {"num": [1], "den": [mass, 0, 0]}, "controller": controller}
    values |= {"task": {"reference": str(folder / "reference.csv")}, "learning": None}
    _print_case(("Tokyo stage, a mass for a model", values, {}))


def several_axes(_, each):
    with patch.object(wafer, "MODES", [(1.1 * hertz, *rest) for hertz, *rest in wafer.MODES]):
        wrong = (*wafer6.plant().matrices, DT)
    six = {
        "sample_rate": 1 / DT,
        "trials": 16,
        "model": {"plant": "p.npz", "controller": "wafer6", "gain": 0.7},
        "task": {"reference": "wafer6"},
        "simulator": {"plant": "wafer6", "controller": "wafer6", "noise_std": wafer6.NOISE_STD},
    }
    cases = [("Six axes, gain 0.7, modes 10 % high", six, {"p": wrong})]
    fits = [str(path) for path in sorted(DATA.glob("steering_mirror/model_*.npz"))]
    phases = np.clip((np.arange(400)[:, None] - [100, 120, 140]) / 150, 0, 1)
    reference = 5e-6 * np.sin(np.pi * phases) ** 2 * [1, -0.7, 0.5]
    for model, truth in zip(fits, fits[::-1], strict=True):
        values = {
            "sample_rate": 6400,
            "trials": 16,
            "model": {"plant": model},
            "task": {"reference": "r.npy"},
            "simulator": {"plant": truth, "noise_std": 4e-10},
        }
        cases.append((f"Mirror, {Path(model).stem} for a model", values, {"r": reference}))
    each(_print_case, cases)


def _print_case(case):
    name, values, files = case
    ratios, result = through_the_loop(values, files)
    seconds = np.median([trial["update_seconds"] for trial in result["trials"][1:]])
    errors, nonzeros = (
        " ".join(f"{ratio:.4g}" for ratio in ratios),
        result["trials"][-1]["nonzeros"],
    )
    print(f"{name}: {errors}; {nonzeros} non-zeros; median update {seconds:.1f} s", flush=True)


def long_trials(samples):
    short = RandomStage.of(1, 2400)
    adapting.learn(short, short.model(), 1)  # so that nothing is left to compile
    stage, began = RandomStage.of(1, samples), time.perf_counter()
    run = adapting.learn(stage, stage.model("mass only"), 7)
    megabytes = peak_bytes() / 1e6
    return (time.perf_counter() - began) / 7, megabytes, run.over_floor(6)


def update_times(*_):
    with tempfile.TemporaryDirectory() as folder:
        result = run_json("demo", "--trials", "20", "--out", folder)  # it would pin this process
        ends = np.array(
            [trial["finished"][:-6] for trial in read_trials(result["store"])], "M8[ms]"
        )
    pause = np.median(np.diff(ends).astype(float)) / 1000 - wafer.SAMPLES * DT
    updates = np.array([trial["update_seconds"] for trial in result["trials"][1:]]) / pause
    print(f"The demo pauses for {pause:.2f} s between trials")
    print(f"Its updates take {np.median(updates):.2f} of that, and at most {updates.max():.2f}")
    for samples in LENGTHS:  # each in a new process, for its peak memory
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, megabytes, error = fresh.submit(long_trials, samples).result()
        print(f"| {samples} | {seconds:.1f} s | {megabytes:.0f} MB | {error:.3f} |", flush=True)
