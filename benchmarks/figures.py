"""Prints the tables of docs/figures.md, by the same code that the tests check.

Arguments, such as `bandwidth`, name the studies to run.
"""

import os
import sys
from itertools import pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before NumPy loads

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import studies
from support.wafer import ROWS, Row, measure

DEBIASED = {"debias": True}
FURTHER = {
    "lasso within 330 N": {"method": "lasso", "lam_relative": 1e-3, "command_limit": 330},
    "lasso, mcp": {"method": "lasso", "lam_relative": 3e-4, "reweight": "mcp"},
    "fused, adaptive": {"method": "fused", "lam_relative": 3e-5, "reweight": "adaptive"},
    "trend, order 1": {"method": "trend", "lam_relative": 1e-6},
    "trend, order 2": {"method": "trend", "order": 2, "lam_relative": 1e-8},
    "trend, order 3": {"method": "trend", "order": 3, "lam_relative": 1e-10},
    "wavelet": {"method": "wavelet", "lam_relative": 3e-5},
    "basis": {"method": "basis", "lam_relative": 1e-4},
}


def table(*heads):
    print("", "| " + " | ".join(heads) + " |", "|---" * len(heads) + "|", sep="\n")


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def wafer_stage(folder):
    table("Method", "Error", "Variance", "Non-zeros or jumps", "Command bytes")
    for row in ROWS:
        got = measure(row, folder(), seeds=4)
        count = f"{got[row.counted]:.1f}" if row.count else "dense"
        error, variance = (f"{got[k]:.2f}" for k in ("error", "variance"))
        line(row.name, error, variance, count, round(got["command_bytes"]))
    table("Method, debiased", "Error", "Variance", "Coefficients", "Command bytes", "Update")
    for name, learning in FURTHER.items():
        got = measure(Row(name, learning | DEBIASED, 0, 0), folder(), seeds=4)
        counts = round(got["coefficients"]), round(got["command_bytes"])
        milliseconds = f"{1e3 * got['update_seconds']:.0f} ms"
        line(name, f"{got['error']:.2f}", f"{got['variance']:.2f}", *counts, milliseconds)


def savings(got):
    ours, dense = (got[f"{p}bytes_down"] + got[f"{p}bytes_up"] for p in ("", "dense_"))
    return f"{dense / ours:.1f}", f"{got['error'] / got['exact_error'] - 1:+.2%}"


def bandwidth(folder):
    sizes = "Bytes to the node", "Bytes from it", "CAN frames", "Bus time, ms"
    table("Method", *sizes, "Times fewer bytes", "Error")
    for method in ("lasso", "sparse-fused", "auto"):
        got = studies.bandwidth_study(folder(), method, seeds=4)
        keys = "bytes_down", "bytes_up", "can_frames", "bus_seconds"
        units = zip(keys, (1, 1, 1, 1e3), strict=True)
        cells = (f"{unit * got[k]:.0f} ({unit * got[f'dense_{k}']:.0f})" for k, unit in units)
        line(method, *cells, *savings(got))


def noise(folder):
    edges = studies.BAND_EDGES
    table("α", "Q", "Model's gain", *(f"{a}–{b} Hz" for a, b in pairwise(edges)))
    for alpha, cutoff, gain in studies.NOISE_CASES:
        bands = zip(*studies.noise_study(folder(), alpha, cutoff, gain), strict=True)
        cells = (
            f"{ratio * theory:.2f} ± {error * theory:.2f} ({theory:.2f})"
            for ratio, error, theory in bands
        )
        line(alpha, f"{cutoff} Hz" if cutoff else 1, gain, *cells)


def mass_change(folder):
    errors, averaged = studies.mass_change_study(folder())
    change = 20 + int(np.argmax(errors[20:] > 50))
    print(f"\nMass change in trial {change}; errors from there: {errors[change:][:10].round(2)}")
    later = np.mean(errors[change + 12 :] ** 2) ** 0.5
    print(f"Averages: {averaged[change:][:10]}; later RMS {later:.3f}")


def six_axes(folder):
    result = studies.six_axis_study(folder(), trials=12)
    table("Axis", "Feedback only", "Trial 11", "Noise")
    for axis in result["outputs"]:
        figures = (f"{1e9 * axis[key]:.1f}" for key in ("feedback_only", "error", "noise"))
        line(f"{axis['name']}, in n{axis['unit']}", *figures)
    last, seconds = result["trials"][-1], median(t["update_seconds"] for t in result["trials"][1:])
    print({key: last[key] for key in ("jumps", "command_bytes", "dense_command_bytes")}, seconds)


def mirror(folder):
    data = Path(os.environ.get("SPARSE_ILC_DATA", ""), "steering_mirror").resolve()
    for fits in [("100mV", "300mV"), ("300mV", "100mV")] if data.is_dir() else []:
        result = studies.mirror_study(folder(), data, *fits)
        errors = [
            round(trial["error_norm"] / result["noise_floor"], 2) for trial in result["trials"]
        ]
        print(f"\nMirror, model and truth {fits}: error over the floor {errors}")


STUDIES = wafer_stage, bandwidth, noise, mass_change, six_axes, mirror

with TemporaryDirectory() as root:
    for study in STUDIES:
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study(lambda: Path(mkdtemp(dir=root)))
