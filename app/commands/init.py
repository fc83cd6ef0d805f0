"""`sparse-ilc init`: an experiment to start from."""

import shlex
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.controller.errors import InputError

EXPERIMENT = """\
# An experiment for sparse-ilc. It runs as it is, on a simulated 20 kg stage.
# Use any units, as long as all values agree. Paths are relative to this file.
sample_rate = 1000  # Hz
trials = 20

[model]  # what the learner believes: here, a mass that is 10 % too large
# A rough model will do. Without this table, the first trials measure the machine.
# From force to position, as coefficients in s. Or name a file:
#   plant = "plant.npz"           the arrays A, B, C, D and dt
#   plant = "fit.mat:mdl.P(2,1)"  a MATLAB ss, tf, zpk or frd; here its output 2 and input 1
#   plant = "response.csv"        an impulse response, or frequency_hz, real, imag
plant = { num = [1], den = [22, 40, 0], delay = 0.001 }
# It acts on reference - position. Without it, the plant is the loop from command to position.
controller = { kp = 1.2e5, ki = 1.5e6, kd = 2500, tf = 0.001 }
feedforward = "input"  # where the command is added: at the plant's "input", or to the "reference"

[axes]  # labels for the results; nothing is converted
input_names = "force"
input_units = "N"
output_names = "position"
output_units = "m"

[task]  # or, for a move of your own: reference = "reference.csv"
move = { distance = 0.02, velocity = 0.2, acceleration = 5, jerk = 1000 }

[learning]  # may be left out
method = "auto"  # corrects the model as it learns, and takes its settings from the noise
command_limit = 400
# To keep the message short: max_nonzeros = 120, max_jumps = 40 or max_bytes = 200.

[check]  # what `sparse-ilc check` tests the learning against
uncertainty = 0.3  # the real loop may differ by this fraction from what this file says is true
# plant = "measured.csv"  # a measured frequency response
# error = "log.csv"       # an error that was logged without feedforward

[simulator]  # what is true; `step` does not need it
plant = { num = [1], den = [20, 40, 0], delay = 0.001 }
controller = { kp = 1.2e5, ki = 1.5e6, kd = 2500, tf = 0.001 }
noise_std = 2e-7
seed = 0

[limits]  # the simulated node stops if one of these is exceeded
effort = 1000
following_error = 5e-3

# To learn on a running node, with its own stage and limits:
# [node]
# address = "tcp://127.0.0.1:5555"
"""


def init(target: Path) -> None:
    """`target` is the file, or the folder for an experiment.toml."""
    path = target if target.suffix.lower() == ".toml" else target / "experiment.toml"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(EXPERIMENT)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another name") from None
    name = shlex.quote(str(path))
    Console().say(
        f"Wrote {path}. Next:\n  sparse-ilc check {name}\n  sparse-ilc run {name} --virtual-time"
    )
