"""The reference stage as a model, as an experiment file, and its expected learning figures."""

import json
from dataclasses import dataclass

import numpy as np

from sparse_ilc import Model
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.plant_sim import wafer
from support.calling import call_json
from support.oracle import lift
from support.processes import read_trials

FLOOR = 8.47e-6


def wafer_model(gain=1.0):
    a, b, c, d = Loop(wafer.plant(), wafer.controller(), "input").j.matrices
    return Model.from_state_space(a, b, gain * c, d, dt=wafer.DT)


def sensitivity():
    controller = Model.from_state_space(*wafer.controller().matrices, dt=wafer.DT)
    loop = lift(wafer_model().impulse_response(400)) @ lift(controller.impulse_response(400))
    return np.eye(400) - loop


def write_toml(path, values):
    """Tables are written inline, and those that are None are left out."""
    lines = [f"{key} = {_toml(value)}\n" for key, value in values.items() if value is not None]
    path.write_text("".join(lines))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return (
        "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)
    )


STAGE = {"plant": "wafer", "controller": "wafer"}
SIMULATOR = {**STAGE, "noise_std": wafer.NOISE_STD}
LIMITS = {"effort": 5000.0, "following_error": 5e-3}


def write_experiment(folder, **changes):
    values = {
        "sample_rate": 1000,
        "trials": 3,
        "model": {**STAGE, "gain": 0.7},
        "task": {"reference": "wafer"},
        "learning": {"method": "lasso", "lam_relative": 1e-3},
        "simulator": SIMULATOR,
        "limits": LIMITS,
    }
    return write_toml(folder / "experiment.toml", values | changes)


def run_experiment(folder, **changes):
    """Through the whole loop: the JSON result, and the errors as `(trials, samples, axes)`."""
    result = call_json("run", write_experiment(folder, **changes), "--virtual-time", cwd=folder)
    result["store"] = folder / result["store"]
    return result, [trial["error"] for trial in read_trials(result["store"])]


def write_node_file(folder, **changes):
    values = {
        "sample_rate": 1000,
        "node": {"address": "tcp://127.0.0.1:*"},
        "simulator": SIMULATOR,
        "limits": LIMITS | {"travel": [-0.01, 0.07]},
    }
    return write_toml(folder / "node.toml", values | changes)


@dataclass
class Row:
    """Figures that a run must reproduce. `w_df` is a fraction of the true J's largest gain."""

    name: str
    learning: dict
    error: float
    variance: float
    count: int | None = None
    gain: float = 0.7

    @property
    def counted(self):
        return "jumps" if "fused" in self.learning["method"] else "nonzeros"


def _sparse_rows(method, lam, errors, variances, count):
    for debias, error, variance in zip((False, True), errors, variances, strict=True):
        learning = {"method": method, "lam_relative": lam, "debias": debias}
        yield Row(method + "-debiased" * debias, learning, error, variance, count)


AVERAGED = {"method": "lasso", "lam_relative": 1e-3, "debias": True, "average": True}
ROWS = [
    Row("norm-optimal-exact", {"method": "norm-optimal", "w_df": 1e-6}, 1.40, 1.99, gain=1.0),
    Row("norm-optimal-light", {"method": "norm-optimal", "w_df": 1e-6}, 1.84, 3.47),
    Row("norm-optimal-fair", {"method": "norm-optimal", "w_df": 0.1}, 1.17, 1.29),
    *_sparse_rows("lasso", 1e-3, (1.65, 1.13), (1.23, 1.24), 39),
    *_sparse_rows("fused", 1e-4, (1.53, 1.38), (1.10, 1.18), 20),
    *_sparse_rows("sparse-fused", 1e-3, (1.91, 1.38), (1.09, 1.09), 16),
    Row("lasso-averaged", AVERAGED, 1.02, 0.99, 41),
]


def measure(row, folder, seeds, link=None):
    """Trials 20 to 59 through the whole loop, averaged over the seeds."""
    learning = dict(row.learning)
    if "w_df" in learning:
        learning["w_df"] *= np.linalg.norm(lift(wafer_model().impulse_response(400)), 2)
    figures = []
    for seed in range(seeds):
        result, errors = run_experiment(
            folder,
            trials=60,
            model={**STAGE, "gain": row.gain},
            learning=learning,
            simulator={**SIMULATOR, "seed": seed},
            link=link,
        )
        errors = np.array(errors[20:])
        figures.append(
            {
                "error": np.sqrt((errors**2).sum() / len(errors)) / FLOOR,
                "variance": errors.var(axis=0).sum() / FLOOR**2,
                **{
                    key: np.mean([trial[key] for trial in result["trials"][20:]])
                    for key in (
                        "nonzeros",
                        "jumps",
                        "coefficients",
                        "command_bytes",
                        "update_seconds",
                    )
                },
            }
        )
    return {key: float(np.mean([each[key] for each in figures])) for key in figures[0]}
