"""The paper's experiments, as runs through the whole loop.

Its λ values belong to an unpublished model, so each λ here is a fraction of λ_max.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparse_ilc.api.demo import MODEL_GAIN, largest_gain, wafer_experiment, wafer_model
from sparse_ilc.config.model import read_model
from sparse_ilc.config.table import Table
from sparse_ilc.controller.analysis.error_split import ErrorSplit, split_errors
from sparse_ilc.controller.analysis.expected_spectra import sensitivity_from_j
from sparse_ilc.controller.analysis.linear_laws import limit_spectrum
from sparse_ilc.controller.service.records import TrialMetrics
from sparse_ilc.files.raw import Array
from sparse_ilc.learner import Learner
from sparse_ilc.model import from_system
from sparse_ilc.plant_sim import wafer

TRIALS = 80
SHOWN = 40  # the trial whose signals the paper shows; the later ones count as converged
SWITCH = 15  # the first trial of the second move
OTHER_MOVE = {
    "distance": 0.04,
    "velocity": 0.3,
    "acceleration": 10.0,
    "jerk": 1500.0,
    "snap": 6e5,
    "lead_in": 0.02,
    "samples": wafer.SAMPLES,
}
LIGHT_WEIGHT = 1e-6  # of ‖J‖: the paper's W_Δf, just enough to make the optimum unique


@dataclass(frozen=True, eq=False)
class PaperRun:
    """`commands` and `errors` are `(trials, samples)`."""

    trials: list[TrialMetrics]
    commands: Array
    errors: Array

    @cached_property
    def norms(self) -> Array:
        return np.asarray(np.linalg.norm(self.errors, axis=1))

    @cached_property
    def split(self) -> ErrorSplit:
        return split_errors(self.errors[SHOWN:], wafer.DT)

    @property
    def limit_error(self) -> float:
        return float(np.sqrt(np.mean(self.norms[SHOWN:] ** 2)))

    @property
    def variance(self) -> float:
        return float(self.split.varying_norm[0]) ** 2

    @property
    def bias(self) -> float:
        return float(self.split.repeating_norm[0])


def experiments() -> dict[str, Table]:
    gain = largest_gain(wafer_model())
    light = {"method": "norm-optimal", "w_df": LIGHT_WEIGHT * gain}
    lasso = {"method": "lasso", "lam_relative": 1e-3}
    fused = {"method": "fused", "lam_relative": 1e-4}
    sparse_fused = {"method": "sparse-fused", "lam_relative": 1e-3}
    none = {"method": "lasso", "lam_relative": 10.0}  # beyond λ_max, the command stays zero
    debias = {"debias": True}
    one_move: dict[str, dict[str, Any]] = {
        "feedback-only": none,
        "norm-optimal": light,
        "norm-optimal-damped": light | {"w_df": 0.1 * gain},
        "lasso": lasso,
        "lasso-debiased": lasso | debias,
        "elastic-net": lasso | {"method": "elastic-net", "w_df": 0.1 * gain},
        "fused": fused,
        "fused-debiased": fused | debias,
        "sparse-fused": sparse_fused,
        "sparse-fused-debiased": sparse_fused | debias,
    }
    two_moves: dict[str, dict[str, Any]] = {
        "switch-feedback-only": none,
        "switch-lasso": lasso | debias,
        "switch-basis": {"method": "basis", "tau_relative": 1.05} | debias,
    }
    tasks = [{"reference": "wafer", "trials": SWITCH}, {"move": OTHER_MOVE}]
    return {
        **{name: wafer_experiment(trials=TRIALS, learning=v) for name, v in one_move.items()},
        "norm-optimal-exact-model": wafer_experiment(1.0, trials=TRIALS, learning=light),
        **{
            name: wafer_experiment(trials=2 * SWITCH, task=tasks, learning=learning)
            for name, learning in two_moves.items()
        },
    }


def noise_spectrum(frequencies: Array) -> Array:
    """φ_v = |S|² σ², with S = 1 − J C."""
    feedback = read_model(wafer_experiment(), wafer.DT)[1].controller
    assert feedback is not None
    sensitivity = sensitivity_from_j(wafer_model(), from_system(feedback), frequencies)
    return np.asarray(np.abs(sensitivity.ravel() * wafer.NOISE_STD) ** 2)


def predicted_spectrum(frequencies: Array) -> Array:
    """Of the trial-varying error of the run "norm-optimal", by the paper's Theorem 2."""
    truth = wafer_model()
    w_df = LIGHT_WEIGHT * largest_gain(truth)
    learner = Learner(wafer_model(MODEL_GAIN), wafer.SAMPLES, w_df=w_df)
    noise = noise_spectrum(frequencies)
    return limit_spectrum(learner, frequencies, noise=noise, truth=truth).varying[:, 0]
