"""The error that lam = "auto" ends at, over the least that a sweep of λ finds."""

import os
import sys
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from sparse_ilc.plant_sim import wafer
from support.stages import LinearStage

SWEEP = np.logspace(-10, -1, 28)  # of lam_relative
METHODS = [*product(("lasso", "fused"), (False, True))]


def ratio(stage: LinearStage, noise_std: float, method: str, debias: bool) -> float:
    def error(**strength: object) -> float:
        learner = stage.learner(method, debias=debias, solver="riccati", **strength)
        return stage.final_error(learner, noise_std)

    return error(lam="auto") / min(error(lam_relative=fraction) for fraction in SWEEP)


if __name__ == "__main__":
    stages = {"wafer": (LinearStage.wafer(), wafer.NOISE_STD)}
    if folder := os.environ.get("SPARSE_ILC_DATA"):
        stages["Tokyo"] = LinearStage.tokyo(Path(folder, "tokyo_stage")), 1e-7
    print("| Stage | Noise, m |", *(f"{'debiased ' * d}{method} |" for method, d in METHODS))
    print("|---" * (2 + len(METHODS)) + "|")
    for (name, (stage, usual)), fraction in product(stages.items(), (0.1, 1, 10)):
        cells = [f"{ratio(stage, fraction * usual, *each):.2f} |" for each in METHODS]
        print(f"| {name} | {fraction * usual:.2g} |", *cells, flush=True)
