"""Seeded random motion stages, and wrong models of them. Only SciPy samples and simulates them.

A stage is a mass with one to three modes from 90 Hz and one or two samples of delay, under a PID
controller with a notch. Feedback alone leaves 200 to 2000 times the noise floor.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal
from scipy.linalg import block_diag

from sparse_ilc import Model

DT, SAMPLES = 1e-3, 400
MODEL_ERRORS = {
    "none": {},
    "gain 0.7": {"gain": 0.7},
    "modes 10 % low": {"modes": 0.9},
    "modes 10 % high": {"modes": 1.1},
    "delay 1 short": {"delay": -1},
    "delay 1 long": {"delay": 1},
    "mass only": {"modes": None},
    "gain 0.4": {"gain": 0.4},
    "gain 2.5": {"gain": 2.5},
    "wrong sign": {"gain": -1.0},
}


@dataclass(frozen=True, eq=False)
class RandomStage:
    mass: float
    modes: tuple  # of (Hz, damping, residue over the rigid body's)
    delay: int
    controller: tuple  # numerator and denominator in z
    reference: np.ndarray
    noise_std: float = 0.0

    @classmethod
    def of(cls, seed, samples=SAMPLES):
        """Drawn again until the loop is sound, and stable with each wrong model."""
        random = np.random.default_rng(seed)
        while True:
            stage = _drawn(random, samples)
            loops = [stage.loop(**error) for error in MODEL_ERRORS.values()]
            stable = all(np.abs(np.linalg.eigvals(loop[0])).max() < 0.998 for loop in loops)
            if stable and np.abs(np.fft.rfft(stage.sensitivity)).max() < 2.5:
                break
        ratio = np.exp(random.uniform(np.log(200), np.log(2000)))
        size = np.sqrt(np.mean(stage.feedback_only**2)) / np.linalg.norm(stage.sensitivity)
        return replace(stage, noise_std=size / ratio)

    def plant(self, modes=1.0, delay=0):
        """`modes` multiplies their frequencies; None leaves them out."""
        flexible = [(2 * np.pi * modes * hz, *rest) for hz, *rest in self.modes] if modes else []
        parts = [(0.0, 0.0, 1.0), *flexible]
        a = block_diag(*([[0, 1], [-(w**2), -2 * zeta * w]] for w, zeta, _ in parts))
        b = np.array([[0.0, residue / self.mass] for *_, residue in parts]).reshape(-1, 1)
        c = np.tile([[1.0, 0.0]], len(parts))
        a, b, c, d, _ = signal.cont2discrete((a, b, c, np.zeros((1, 1))), DT)
        for _ in range(self.delay + delay):
            a, b = np.block([[a, b], [0 * c, d]]), np.eye(len(a) + 1)[:, -1:]
            c = np.append(c, d, axis=1)
        return a, b, c, d

    def loop(self, gain=1.0, **errors):
        """J = P / (1 + P C)."""
        (a, b, c, d), (ac, bc, cc, dc) = self.plant(**errors), signal.tf2ss(*self.controller)
        closed = np.block([[a - b @ dc @ c, b @ cc], [-bc @ c, ac]])
        return closed, np.vstack([b, 0 * bc]), gain * np.hstack([c, 0 * cc]), d

    def model(self, error="none"):
        return Model.from_state_space(*self.loop(**MODEL_ERRORS[error]), dt=DT)

    @cached_property
    def response(self):
        return signal.dimpulse((*self.loop(), DT), n=3000)[1][0][:, 0]

    @cached_property
    def sensitivity(self):
        return np.eye(1, len(self.response))[0] - signal.lfilter(*self.controller, self.response)

    @cached_property
    def feedback_only(self):
        return _filtered(self.sensitivity, self.reference)

    @cached_property
    def force(self):
        """That moves the mass."""
        force = self.mass * np.diff(self.reference, 2, prepend=[0, 0]) / DT**2
        return np.where(np.abs(force) > 1e-6 * np.abs(force).max(), force, 0.0)

    def noise(self, random):
        """The error that the sensor's noise alone leaves in a trial."""
        white = self.noise_std * random.standard_normal(len(self.reference) + 1000)
        return _filtered(self.sensitivity, white)[1000:]

    def error(self, command):
        """Without noise."""
        return self.feedback_only - _filtered(self.response, command)

    def stepped_error(self, command, *, friction=0.0, cogging=0.0, gain=1.0, push=0.0):
        """Sample by sample, from rest. Dahl friction and cogging are fractions of the peak force.

        `gain` multiplies the net force, and `push` is added to it.
        """
        (a, b, c, _), (ac, bc, cc, dc) = self.plant(), signal.tf2ss(*self.controller)
        x, xc, last, grip = np.zeros(len(a)), np.zeros(len(ac)), 0.0, 0.0
        peak, distance = np.abs(self.force).max(), self.reference[-1]
        error, push = np.zeros(len(command)), np.broadcast_to(push, len(command))
        for k, wanted in enumerate(self.reference):
            position = c[0] @ x
            travel, last, error[k] = position - last, position, wanted - position
            sliding = friction * peak * np.sign(travel)
            grip = sliding + (grip - sliding) * np.exp(-abs(travel) / (2e-3 * distance))
            ripple = cogging * peak * np.sin(2 * np.pi * 3 * position / distance)
            effort = cc[0] @ xc + dc[0, 0] * error[k] + command[k]
            xc = ac @ xc + bc[:, 0] * error[k]
            x = a @ x + b[:, 0] * (gain * (effort - grip - ripple) + push[k])
        return error


def _drawn(random, samples):
    mass = np.exp(random.uniform(np.log(2), np.log(50)))
    hertz = np.sort(random.uniform(90, 400, random.integers(1, 4)))
    modes = tuple(
        (hz, random.uniform(0.01, 0.04), random.choice([-1, 1]) * random.uniform(0.1, 0.4))
        for hz in hertz
    )
    w, notch = 2 * np.pi * random.uniform(12, 25), 2 / DT * np.tan(np.pi * hertz[0] * DT)
    top = np.polymul(np.polymul([3 / w, 1], [1, w / 8]), [1, 0.06 * notch, notch**2])
    bottom = np.polymul(np.polymul([1 / (4 * w), 1], [1, 0]), [1, 0.8 * notch, notch**2])
    gain = mass * w**2 / abs(np.polyval(top, 1j * w) / np.polyval(bottom, 1j * w))

    velocity, start = np.zeros(samples), random.integers(20, 50)
    velocity[start : start + random.integers(100, 220) + samples - SAMPLES] = 0.25
    for length in (random.integers(15, 45), random.integers(4, 13), random.integers(2, 5)):
        velocity = np.convolve(velocity, np.full(length, 1 / length))[:samples]
    controller = signal.bilinear(gain * top, bottom, 1 / DT)
    return RandomStage(mass, modes, random.integers(1, 3), controller, DT * np.cumsum(velocity))


def _filtered(taps, values):
    return signal.fftconvolve(taps, values)[: len(values)]
