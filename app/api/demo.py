"""The demos: the bundled wafer stage with a model that is 30 % off, and LinuxCNC with none."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.config.model import read_model
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.learning.model import lifted
from sparse_ilc.local_linuxcnc import simulated_linuxcnc
from sparse_ilc.model import Model, from_system
from sparse_ilc.plant_sim import wafer

MODEL_GAIN = 0.7
PATIENT_REPEATS = 20  # a demo runs on computers that nobody has tuned


def wafer_experiment(gain: float = MODEL_GAIN, seed: int = 0, **tables: Any) -> Table:
    stage = {"plant": "wafer", "controller": "wafer"}
    values = {
        "sample_rate": 1 / wafer.DT,
        "trials": 40,
        "model": {**stage, "gain": gain},
        "axes": {
            "input_names": "force",
            "input_units": "N",
            "output_names": "position",
            "output_units": "m",
        },
        "task": {"reference": "wafer"},
        "simulator": {**stage, "noise_std": wafer.NOISE_STD, "seed": seed},
        "limits": {"effort": 5000.0, "following_error": 5e-3},
    }
    return Table(values | tables, Path("demo"))


def wafer_model(gain: float = 1.0) -> Model:
    return from_system(read_model(wafer_experiment(gain), wafer.DT)[0])


def largest_gain(model: Model) -> float:
    return float(np.linalg.norm(lifted(model, wafer.SAMPLES), 2))


def demo_experiment(
    method: str, link: str, driver: str = "sim", *, own_clock: bool = False
) -> Table:
    keywords = METHODS[method].demo_keywords(largest_gain(wafer_model(MODEL_GAIN)))
    file = wafer_experiment(learning={"method": method, **keywords}, link={"local": link})
    if driver != "sim":
        file.values["rig"] = {"protocol": driver}
    if own_clock:
        file.values["simulator"]["own_clock"] = True
        file.values["service"] = {"repeats": PATIENT_REPEATS}
    return file


@contextmanager
def linuxcnc_experiment(
    method: str, link: str, *, own_clock: bool, virtual_time: bool
) -> Iterator[Table]:
    """The simulated machine runs, switched on and homed, until the context is left."""
    if not METHODS[method].always_adapts:
        raise InputError(f"--method {method} needs a model, and this demo has none; leave it out")
    if own_clock or virtual_time:
        flag = "--own-clock" if own_clock else "--virtual-time"
        raise InputError(f"LinuxCNC's servo thread steps the simulated machine; leave {flag} out")
    with simulated_linuxcnc() as machine:
        machine.switch_on()
        values = {
            "sample_rate": 1000,
            "trials": 8,
            "task": {"samples": 500},
            "axes": {
                "input_names": ["X force", "Y force"],
                "input_units": "N",
                "output_names": ["X", "Y"],
                "output_units": "mm",
            },
            "learning": {"method": method},
            "link": {"local": link},
            "driver": machine.driver_keys,
            "limits": {"effort": 150.0},
        }
        yield Table(values, Path("demo"))
