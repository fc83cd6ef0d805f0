"""A machine with its own loop and move, simulated by SciPy: as a function, and as a driver."""

from pathlib import Path

import numpy as np
from scipy import signal

from sparse_ilc.drivers import DriverError, Recording, TrialDriver

SAMPLES, DT, NOISE = 200, 1e-3, 1e-7
_PHASE = np.clip((np.arange(SAMPLES) - 20) / 120, 0, 1)
SETPOINT = 0.01 * (_PHASE - np.sin(2 * np.pi * _PHASE) / (2 * np.pi))[:, None]

# A mass of 2 kg under a PD controller.
_P = [0, DT**2 / 4, DT**2 / 4], [1, -2, 1]
_C = [2e4 + 250 / DT, -250 / DT]
_LOOP = np.pad(_P[1], (0, 1)) + np.convolve(_P[0], _C)


def error_of(command, setpoint=SETPOINT):
    """Without noise."""
    return signal.lfilter(_P[1], _LOOP, setpoint, 0) - signal.lfilter(_P[0], _LOOP, command, 0)


class Play:
    """The function. It keeps the commands that it is given."""

    def __init__(self):
        self.commands, self._noise = [], np.random.default_rng(0)

    def __call__(self, command):
        self.commands.append(command.copy())
        return error_of(command) + self._noise.normal(0, NOISE, command.shape)


class OwnLoop(TrialDriver):
    """Files in `folder` steer it: "wait" holds a trial up, "slower" changes the move, and "trip"
    is a fault. It lists its starts and aborts in "log"."""

    inputs = outputs = 1

    def __init__(self, sample_rate, folder: Path):
        self._folder, self._command, self._noise = folder, None, np.random.default_rng(0)

    def enable(self):
        return self._noise.normal(0, NOISE, (1000, 1))

    def start(self, command, setpoint):
        self._command = command
        self._log("start")

    def status(self):
        if (self._folder / "trip").exists():
            raise DriverError("the amplifier has tripped; let it cool")
        if (self._folder / "wait").exists():
            return None
        setpoint = SETPOINT * (0.9 if (self._folder / "slower").exists() else 1)
        error, self._command = error_of(self._command, setpoint), None
        return Recording(error + self._noise.normal(0, NOISE, error.shape), setpoint)

    def abort(self):
        if self._command is not None:
            self._command = None
            self._log("abort")

    def _log(self, word):
        with (self._folder / "log").open("a") as log:
            print(word, file=log)
