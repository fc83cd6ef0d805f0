"""`sparse-ilc demo`: the bundled wafer stage as an experiment, with a model that is 30 % off."""

from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.config.learning import read_model
from sparse_ilc.config.sources import BUNDLED
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.model import lifted
from sparse_ilc.model import Model
from sparse_ilc.plant_sim import wafer


def demo_experiment(method: str) -> Table:
    stage = {"plant": BUNDLED, "controller": BUNDLED}
    values: dict[str, Any] = {
        "sample_rate": 1 / wafer.DT,
        "trials": 40,
        "model": {**stage, "gain": 0.7},
        "task": {"reference": BUNDLED},
        "simulator": {**stage, "noise_std": wafer.NOISE_STD, "seed": 0},
        "limits": {"effort": 5000.0, "following_error": 5e-3},
    }
    file = Table(values, Path("demo"))
    model = Model.from_state_space(*read_model(file, wafer.DT), dt=wafer.DT)
    gain = float(np.linalg.norm(lifted(model, wafer.SAMPLES), 2))
    tuning = {
        "norm-optimal": {"w_df": 0.1 * gain},
        "lasso": {"lam_relative": 1e-3, "debias": True},
        "elastic-net": {"lam_relative": 1e-3, "w_df": 0.1 * gain, "debias": True},
        "fused": {"lam_relative": 1e-4, "debias": True},
        "sparse-fused": {"lam_relative": 1e-3, "debias": True},
    }
    values["learning"] = {"method": method, **tuning[method]}
    return file
