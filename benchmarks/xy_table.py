"""`make linuxcnc`: the default method, with no model, on variants of the simulated XY table."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from sparse_ilc import RunError, run
from support.linuxcnc import SAMPLES, changed_copy, running_machine

SEEDS, TRIALS = (1, 2, 3), 8
LAST_LINE = "setp stage.y.seed 2"
STICTION = "setp stage.x.presliding 1e-4\nsetp stage.y.presliding 1e-4\n"
HARD_STICTION = STICTION.replace("1e-4", "1e-7")
NO_APPROACH = {"G0 X-2 Y-2\n": ""}
LONGER = {
    "G1 X12 Y3 F7200": "G1 X20 Y5 F6000",
    "G3 X9 Y15 I-1.5 J6": "G3 X15 Y25 I-2.5 J10",
    "G1 X-3 Y12": "G1 X-5 Y20",
}
TUNED = (  # the exact masses and viscous friction
    "setp pid.x.FF2 0.008\nsetp pid.y.FF2 0.015\nsetp pid.x.FF1 0.02\nsetp pid.y.FF1 0.02\n"
)
VARIANTS = {
    "The demo": {},
    "A limit of 60 N": {"limit": 60},
    "A limit of 600 N": {"limit": 600},
    "Added to the command": {"limit": 0.5, "add_to": "command"},
    "FF1 and FF2 are exact": {"hal": TUNED},
    "Stiction": {"hal": STICTION},
    "Stiction, and no approach before the lead-in": {"hal": STICTION, "edits": NO_APPROACH},
    "Hard stiction": {"hal": HARD_STICTION},
    "Hard stiction, and no approach": {"hal": HARD_STICTION, "edits": NO_APPROACH},
    "A longer move": {"edits": LONGER, "samples": 900},
}


def reductions(seed, limit=150, add_to="output", hal="", edits=None, samples=SAMPLES):
    """Of ‖e‖ in each trial, with NaN after an early end."""
    changes = {
        LAST_LINE: f"{hal}setp stage.x.seed {seed}\nsetp stage.y.seed {seed + 100}",
        "LIMIT = 150\n": f"LIMIT = {limit}\n",
        "ADD_TO = output": f"ADD_TO = {add_to}",
    }
    where, key = ("input", "effort") if add_to == "output" else ("reference", "following_error")
    with (
        tempfile.TemporaryDirectory() as folder,
        running_machine(changed_copy(Path(folder), changes)) as machine,
    ):
        part = (machine.linuxcnc.folder / "part.ngc").read_text()
        for old, new in (edits or {}).items():
            assert old in part
            part = part.replace(old, new)
        machine.write("part.ngc", part)
        experiment = {
            "sample_rate": 1000,
            "task": {"samples": samples},
            "node": {"feedforward": where},
            "limits": {key: limit},
            "driver": machine.keys(),
        }
        try:
            result = run(experiment, trials=TRIALS, out=Path(folder) / "run")
        except RunError as error:
            print(error, file=sys.stderr)
            result = error.result
        norms = np.array([trial.error_norm for trial in result.trials])
    return np.pad(norms[0] / norms, (0, TRIALS - len(norms)), constant_values=np.nan)


if __name__ == "__main__":
    print("| Machine | Trial 4 | Trial 7 |\n|---|---|---|")
    with ProcessPoolExecutor(2) as pool:
        runs = {
            name: [pool.submit(reductions, seed, **keys) for seed in SEEDS]
            for name, keys in VARIANTS.items()
        }
        for name, each in runs.items():
            columns = np.array([one.result() for one in each]).T[[4, 7]]
            cells = " | ".join(f"{c.min():.3g} to {c.max():.3g}" for c in columns)
            print(f"| {name} | {cells} |", flush=True)
