"""A small loop with short moves, so that many experiments cost little."""

import control
import numpy as np

from support.wafer import write_toml

DT, SAMPLES = 1e-3, 90
PID = {"kp": 2e4, "ki": 2e5, "kd": 300, "tf": 1e-3}
MOVE = {"distance": 1e-3, "velocity": 0.05, "acceleration": 5, "jerk": 1000}
MOVE |= {"lead_in": 0.02, "lead_out": 0.01, "samples": SAMPLES}
_S = control.tf("s")
CONTROLLER = control.ss(2e4 + 2e5 / _S + 300 * _S / (1e-3 * _S + 1)).sample(DT, "tustin")


def loop(mass=2.0, **plant):
    return {"plant": {"num": 1, "den": [mass, 10, 0], **plant}, "controller": PID}


def sampled_plant(mass=2.0):
    """By python-control, as is all that tests derive from it."""
    return control.ss(1 / (mass * _S**2 + 10 * _S)).sample(DT)


def response(system, hertz):
    return system(np.exp(2j * np.pi * DT * np.asarray(hertz)))


def slide(**changes):
    values = {
        "sample_rate": 1 / DT,
        "trials": 4,
        "model": loop(2.2),
        "task": {"move": MOVE},
        "learning": {"method": "lasso", "lam_relative": 1e-4},
        "simulator": loop() | {"noise_std": 1e-8},
    }
    return values | changes


def write_slide(folder, **changes):
    return write_toml(folder / "slide.toml", slide(**changes))
