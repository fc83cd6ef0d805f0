"""The explicit law's default L: J⁻¹, running backwards in time for delays and unstable zeros.

Cutting that filter off at the trial's start would amplify noise there many times over. So L is the
pseudo-inverse of the trial's J, without the few gains σ that lie below a threshold τ, far below J's
least gain at any frequency. Away from the trial's ends the two are the same.

No matrix of the trial is formed. Least squares damped by τ has the gains σ / (σ² + τ²), and leaves
the fraction r = τ² / (σ² + τ²) of each component as its residual. So L is damped least squares
after a function of the residual's operator: 1 / (1 − r) for r below ½, and 0 above. All but a few r
are near 0 or near 1, so the Lanczos method evaluates that function in about ten steps.
"""

from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len
from scipy.linalg import eigh_tridiagonal, pinv

from sparse_ilc.controller.learning.model import (
    bounded_response,
    lifted,
    state_space,
    transfer,
)
from sparse_ilc.controller.learning.solvers.dense.free_columns import NULL_GAIN
from sparse_ilc.controller.learning.solvers.riccati.coverage import UncoveredError
from sparse_ilc.controller.learning.solvers.riccati.realisation import realise
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.lti.damped_inverse import DampedInverse
from sparse_ilc.controller.lti.shift_register import fir2ss
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array, Complex

FAR_BELOW = 0.1
OVERSAMPLING, DIPS = 32, 16  # frequencies for each sample, in so many of the gain's deepest dips
ENOUGH_LINES = 2**18
POINTS = 1024  # frequencies whose states are in memory at once
MAX_EXACT_STATES = 100  # a longer impulse response is realised with fewer states, if it can be
MAX_STEPS, CONVERGED = 80, 1e-14  # of the Lanczos method


class StableInverse:
    def __init__(self, spec: ProblemSpec, w_e: Array, scale: Array) -> None:
        """`w_e` weighs the outputs and `scale` the inputs, which matters if J is not square."""
        self._model, self._samples, self._w_e, self._scale = spec.model, spec.samples, w_e, scale
        least, largest = self._extreme_gains()
        self._threshold = max(FAR_BELOW * least, NULL_GAIN * largest)
        self._damped: DampedInverse | None = None
        try:
            system, self._delay = self._realised()
            self._damped = DampedInverse(system, spec.samples - self._delay, self._threshold)
        except UncoveredError as error:  # its state would be as large as the trial's matrix
            spec.require_dense(f"the inverse of {error}", "give L, ")

    def of(self, signal: Array) -> Array:
        if not self._damped:
            return (self._dense @ signal.ravel()).reshape(len(signal), -1)
        command, _ = self._damped(_undamped(self._damped, signal[self._delay :] * self._w_e))
        return np.pad(command / self._scale, ((0, self._delay), (0, 0)))

    def matrix(self) -> Array:
        rows, columns = np.tile(self._w_e, self._samples), np.tile(self._scale, self._samples)
        weighted = rows[:, None] * lifted(self._model, self._samples) / columns
        return np.asarray(pinv(weighted, atol=self._threshold, rtol=0) * rows / columns[:, None])

    def response(self, frequencies: Array) -> Complex:
        weighted = self._w_e[:, None] * self._model.frequency_response(frequencies) / self._scale
        inverse = np.linalg.pinv(weighted, rtol=NULL_GAIN)
        return np.asarray(inverse * self._w_e / self._scale[:, None])

    @cached_property
    def _dense(self) -> Array:
        return self.matrix()

    def _realised(self) -> tuple[StateSpace, int]:
        """The weighted model, and the delay that follows it."""
        w_e, scale = self._w_e[:, None], self._scale
        if given := state_space(self._model):
            a, b, c, d = given.matrices
            return StateSpace(a, b / scale, w_e * c, w_e * d / scale, given.dt), 0
        taps = w_e * bounded_response(self._model, self._samples) / scale
        first, last = np.flatnonzero(taps.any(axis=(1, 2)))[[0, -1]].tolist()
        if (last - first) * len(scale) <= MAX_EXACT_STATES:
            return fir2ss(taps[first : last + 1], self._model.dt), first
        system, _, delay = realise(taps, None)
        return system, delay

    def _extreme_gains(self) -> tuple[float, float]:
        """Just outside the unit circle, so that an integrator's zero gives no gain of 0.

        There, no dip is much narrower than the trial's frequency resolution.
        """
        radius, lines = 1 + 1 / self._samples, OVERSAMPLING * self._samples
        length = 2 * next_fast_len(self._samples // 2 + 1, real=True)
        system = self._model.__lti__()
        if isinstance(system, StateSpace):
            gains = self._gains_at(np.arange(length // 2 + 1) / length, radius)
        else:  # measured taps can have as many dips as taps
            length = lines if lines * system.taps[0].size <= ENOUGH_LINES else length
            taps = system.taps * radius ** -np.arange(len(system.taps))[:, None, None]
            taps = np.pad(taps, ((0, -len(taps) % length), (0, 0), (0, 0)))
            folded = taps.reshape(-1, length, *taps.shape[1:]).sum(axis=0)
            gains = self._gains(np.fft.rfft(folded, axis=0))
        # An input without an effect of its own has no gain at any frequency, and does not count.
        weakest = np.count_nonzero(gains.max(axis=0) > NULL_GAIN * gains.max()) - 1
        least = np.pad(gains[:, weakest], 1, "reflect")
        dips = np.flatnonzero(least[1:-1] <= np.minimum(least[:-2], least[2:]))
        deepest = dips[np.argsort(gains[dips, weakest])[:DIPS]] / length
        near = np.round(deepest * lines)[:, None] + np.arange(-OVERSAMPLING, OVERSAMPLING + 1)
        finer = self._gains_at(near.ravel() / lines, radius)
        return float(finer[:, weakest].min()), float(gains.max())

    def _gains_at(self, cycles: Array, radius: float) -> Array:
        points = radius * np.exp(2j * np.pi * cycles)
        parts = np.split(points, range(POINTS, len(points), POINTS))
        return np.vstack([self._gains(transfer(self._model, part)) for part in parts])

    def _gains(self, values: Complex) -> Array:
        weighted = self._w_e[:, None] * values / self._scale
        if 1 in weighted.shape[1:]:
            return np.asarray(np.linalg.norm(weighted, axis=(1, 2))[:, None])
        return np.asarray(np.linalg.svd(weighted, compute_uv=False))


def _undamped(damped: DampedInverse, error: Array) -> Array:
    """The signal whose damped solution is the truncated pseudo-inverse of `error`."""
    if not (peak := np.abs(error).max()):
        return error
    size = peak * np.linalg.norm(error / peak)
    basis, diagonal, heights = [error / size], [], np.zeros(0)
    beside: list[float] = []
    for _ in range(MAX_STEPS):
        _, left = damped(basis[-1])
        diagonal.append(np.vdot(basis[-1], left))
        for earlier in (*basis, *basis):  # the second pass removes the rounding of the first
            left -= np.vdot(earlier, left) * earlier
        fractions, vectors = eigh_tridiagonal(diagonal, beside, check_finite=False)
        gains = (fractions < 0.5) / (1 - np.minimum(fractions, 0.5))
        last, heights = np.append(heights, 0.0), vectors @ (gains * vectors[0])
        beside.append(float(np.linalg.norm(left)))
        # Heights that are all zero have not converged: they have yet to meet what is kept.
        change = float(np.linalg.norm(heights - last) if heights.any() else np.prod(beside))
        if min(change, beside[-1]) <= CONVERGED:
            break
        basis.append(left / beside[-1])
    return np.asarray(size * sum(h * each for h, each in zip(heights, basis, strict=False)))
