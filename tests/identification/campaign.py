"""The figures of docs/identification.md: learning on an identified model, and on the true one.

python tests/identification/campaign.py [CASE ...]
"""

import contextlib
import io
import json
import os
import sys
import tempfile
from pathlib import Path

from sparse_ilc.cli import main

DATA = Path(os.environ.get("SPARSE_ILC_DATA", Path(__file__).parents[3] / "shared" / "data"))
TRIALS, COUNTED = 20, 10
METHODS = {
    "lasso": 'method = "lasso"\nlam_relative = 1e-3\ndebias = true',
    "fused": 'method = "fused"\nlam_relative = 1e-4\ndebias = true',
    "norm-optimal": 'method = "norm-optimal"\nw_df = {w_df}',
}
WAFER = {
    "loop": 'plant = "wafer"\ncontroller = "wafer"',
    "rate": 1000,
    "methods": METHODS,
    "task": 'reference = "wafer"',
    "truth": "noise_std = 3.873e-7",
    "limits": "effort = 5000\nfollowing_error = 5e-3",
    "w_df": 5e-7,
}
TOKYO = DATA / "tokyo_stage"


def wafer_with(nonidealities):
    return {**WAFER, "truth": f"{WAFER['truth']}\n{nonidealities}"}


CASES = {
    "wafer": WAFER,
    "udp": {**WAFER, "rig": '[rig]\nprotocol = "udp"'},
    "cia402": {**WAFER, "rig": '[rig]\nprotocol = "cia402"'},
    "encoder": wafer_with("encoder_step = 1e-6"),
    "friction": wafer_with("friction = 5\npresliding = 2e-5\ncogging = 3\ncogging_pitch = 0.012"),
    "heavy-friction": wafer_with("friction = 40\npresliding = 5e-6\nviscous_friction = 100"),
    "saturation": {
        **wafer_with("saturation = 1500"),
        "limits": "effort = 50000\nfollowing_error = 5e-2",
    },
    "wafer6": {
        **WAFER,
        "loop": 'plant = "wafer6"\ncontroller = "wafer6"',
        "task": 'reference = "wafer6"',
        "truth": "noise_std = 1e-9",
        "limits": "effort = [1000, 1000, 200, 50, 50, 50]\nfollowing_error = 5e-3",
        "methods": {"norm-optimal": METHODS["norm-optimal"]},
        "w_df": 1e-8,
    },
    "mirror": {
        "rate": 6400,
        "loop": f'plant = "{DATA}/steering_mirror/model_300mV.npz"',
        "task": "move = {distance = [5e-7, -3e-7, 2e-7], velocity = 6e-5, acceleration = 0.03, "
        "lead_in = 0.003, samples = 128}",
        "truth": "noise_std = 1e-9",
        "limits": "effort = 1\nfollowing_error = 1e-5",
        "methods": {name: METHODS[name] for name in ("fused", "norm-optimal")},
        "w_df": 1e-6,
    },
    "tokyo": {
        **WAFER,
        "loop": f'plant = "{TOKYO}/plant.npz"\ncontroller = "{TOKYO}/controller.npz"',
        "task": f'reference = "{TOKYO}/reference.csv"',
        "truth": "noise_std = 1e-7",
        "limits": "effort = 10\nfollowing_error = 5e-3",
        "w_df": 3e-5,
    },
}


def experiment(path, case, model, method):
    path.write_text(
        f"sample_rate = {case['rate']}\ntrials = {TRIALS}\n[model]\n{model}\n"
        f"[task]\n{case['task']}\n[learning]\n{METHODS[method].format(**case)}\n"
        f"[simulator]\n{case['loop']}\n{case['truth']}\n[limits]\n{case['limits']}\n"
        + case.get("rig", "")
    )
    return path


def run_successfully(*arguments):
    printed, progress = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(progress):
        status = main([*map(str, arguments), "--virtual-time", "--json"])
    if status:
        raise SystemExit(progress.getvalue())
    return json.loads(printed.getvalue())


def final_error(path):
    trials = run_successfully("run", path, "--out", tempfile.mkdtemp(dir=path.parent))["trials"]
    return (sum(trial["error_norm"] ** 2 for trial in trials[-COUNTED:]) / COUNTED) ** 0.5


def compare(name, path):
    case, identified = CASES[name], 'plant = "J.npz"'
    found = run_successfully("identify", experiment(path, case, identified, "lasso"))
    line = f"{name}: order {found['order']}, misfit {found['misfit']:.2%}"
    for method in case["methods"]:
        errors = [
            final_error(experiment(path, case, model, method))
            for model in (identified, case["loop"])
        ]
        line += f"; {method} {errors[0]:.3g}, ratio {errors[0] / errors[1]:.3f}"
    print(line, *found["warnings"], flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, Path(folder, "experiment.toml"))
