"""Bayesian linear regression for the impulse response, from steps of the command and their effects.

Each output is a separate problem. The scales of the prior's kernels maximise the marginal
likelihood, by the fixed-point iteration of MacKay, "Bayesian interpolation", 1992, here applied to
a sum of kernels. If no single response explains all steps, their variances are raised. Only the
latest steps are reweighted in this way; older ones are kept as their normal equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import block_diag, cholesky, qr, solve_triangular
from scipy.linalg.lapack import dtrtri

from sparse_ilc.controller.learning.adaptation.prior import COLUMNS, Prior
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Complex

OPEN_STEPS = 4  # the latest steps, which are still reweighted
ROUNDS, SETTLED = 5, 1.5  # of reweighting; it ends when nothing changes by more than this factor
MISFIT = 20.0  # inflates a residual's variance, because model error is not white noise
NOISE_MARGIN = 1.5  # times the noise: a smaller residual is no misfit
SMALL = 0.01  # of the largest step's power: the misfit of a smaller step may be drift
NONLINEAR = MISFIT * 0.1**2  # no single response explains every step to within a tenth
PRIOR_COUNT = 3.0  # a kernel's initial scale weighs as much as this many coefficients
MIN_SCALE = 1e-3
JITTER = 1e-9
BLOCK = 4096  # samples whose regressors are in memory at once


@dataclass(frozen=True, eq=False)
class _Step:
    """Variances are per sample, for each output."""

    command: Array
    effect: Array
    gram: Array
    moments: Array
    min_variance: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class _Output:
    """The older steps' normal equations, and the posterior: θ = `mean` + `factor` · white."""

    gram: Array
    moment: Array
    scales: Array
    mean: Array
    factor: Array
    nonlinearity: float = 0.0  # the variance that every step has, over its power
    min_nonlinearity: float = 0.0  # as the older steps have shown


@dataclass(frozen=True, eq=False)
class Posterior:
    prior: Prior
    outputs: list[_Output]
    largest: Array  # the power of the largest step's effect, for each output
    steps: tuple[_Step, ...] = ()

    @classmethod
    def before_any_step(cls, prior: Prior) -> "Posterior":
        outputs = []
        for kernels in prior.kernels:
            factor = block_diag(*_roots(kernels.sum(axis=0)))
            gram, none = np.zeros(factor.shape), np.zeros(len(factor))
            outputs.append(_Output(gram, none, np.ones(len(kernels)), none, factor))
        return cls(prior, outputs, np.zeros(len(outputs)))

    @property
    def has_steps(self) -> bool:
        return bool(self.steps) or any(each.moment.any() for each in self.outputs)

    @property
    def is_nonlinear(self) -> bool:
        return any(each.nonlinearity > NONLINEAR for each in self.outputs)

    @cached_property
    def response(self) -> Array:
        """The corrected impulse response, `(taps, outputs, inputs)`."""
        return self.prior.response + np.stack([self._taps(o.mean) for o in self.outputs], axis=1)

    def deviations(self, count: int) -> Iterator[Array]:
        """Realisations of the true minus the corrected response. Every call gives the same ones."""
        random = np.random.default_rng(0)
        for white in random.standard_normal((count, len(self.outputs), self.outputs[0].mean.size)):
            pairs = zip(self.outputs, white, strict=True)
            yield np.stack([self._taps(each.factor @ own) for each, own in pairs], axis=1)

    def spectrum(self, length: int) -> tuple[Array, Complex, Array]:
        """Frequencies in cycles per sample, the corrected response, and its standard deviation.

        `length` is that of the transform: even, and at least that of the response.
        """
        values, basis = rfft(self.response, length, axis=0), self.prior.basis
        variances = np.zeros(values.shape)
        for output, axis in np.ndindex(values.shape[1:]):
            # θ = root · white for this input, so the variance sums the spectra of root's columns.
            rows = np.split(self.outputs[output].factor, values.shape[2])[axis]
            root = rows if len(rows) == len(rows.T) else qr(rows.T, mode="raw")[1].T
            for first in range(0, len(root), COLUMNS):
                lines = rfft(root.T[first : first + COLUMNS] @ basis.T, length)
                variances[:, output, axis] += (lines.real**2 + lines.imag**2).sum(axis=0)
        return np.arange(len(values)) / length, values, np.sqrt(variances)

    def covariance(self, output: int) -> Array:
        """That of θ: `(inputs, coefficients, inputs, coefficients)`. It is too large to keep."""
        factor, inputs = self.outputs[output].factor, self.prior.response.shape[2]
        return np.asarray(factor @ factor.T).reshape((inputs, len(factor) // inputs) * 2)

    def variance_of(self, command: Array) -> Array:
        """The variance of the effect of `command`, per sample, for each output."""
        gram = sum(rows.T @ rows for _, rows in _regressors(self.prior.basis, command))
        covariances = map(self.covariance, range(len(self.outputs)))
        return np.array([np.vdot(gram, each) for each in covariances]) / len(command)

    def including(self, command: Array, effect: Array, least: Array) -> "Posterior":
        """The posterior after one more step, whose variance is at least `least`."""
        size = self.outputs[0].mean.size
        missed = effect - convolution(self.prior.response, len(command)).of(command)
        gram, moments = np.zeros((size, size)), np.zeros((size, missed.shape[1]))
        for stretch, rows in _regressors(self.prior.basis, command):
            gram += rows.T @ rows
            moments += rows.T @ missed[stretch]
        earlier = self._closed(len(self.steps) + 1 - OPEN_STEPS)
        step = _Step(command, effect, gram, moments, least, least)
        largest = np.maximum(self.largest, power(effect))
        return replace(earlier, largest=largest, steps=(*earlier.steps, step)).refitted()

    def after_change(self, sizes: Array) -> "Posterior":
        """Discounts earlier steps, as the response may have changed by these relative `sizes`."""
        outputs = []
        closed = self._closed(len(self.steps)).outputs
        for each, kernels, size in zip(closed, self.prior.change, sizes, strict=True):
            root = size * block_diag(*_roots(kernels))
            seen = root.T @ each.gram
            lower = cholesky(np.eye(len(root)) + seen @ root, lower=True)
            lost = solve_triangular(
                lower, np.column_stack([seen, root.T @ each.moment]), lower=True
            )
            gram, moment = np.split(lost[:, :-1].T @ lost, [-1], axis=1)
            outputs.append(replace(each, gram=each.gram - gram, moment=each.moment - moment[:, 0]))
        return replace(self, outputs=outputs, steps=()).refitted()

    def _closed(self, count: int) -> "Posterior":
        """Moves the oldest `count` steps into the normal equations."""
        if count <= 0:
            return self
        outputs = []
        for index, each in enumerate(self.outputs):
            variances = [step.variance[index] for step in self.steps]
            gram, moment = self._equations(index, variances[:count])
            kept = each.nonlinearity
            outputs.append(replace(each, gram=gram, moment=moment, min_nonlinearity=kept))
        return replace(self, outputs=outputs, steps=self.steps[count:])

    def _equations(self, index: int, variances: list[float]) -> tuple[Array, Array]:
        gram, moment = self.outputs[index].gram, self.outputs[index].moment
        for step, variance in zip(self.steps, variances, strict=False):
            gram, moment = gram + step.gram / variance, moment + step.moments[:, index] / variance
        return gram, moment

    def refitted(self) -> "Posterior":
        """With new kernel scales, step variances and posterior, for every output."""
        outputs, variances = zip(*map(self._fit, range(len(self.outputs))), strict=True)
        columns = zip(self.steps, np.array(variances).T, strict=True)
        steps = tuple(replace(step, variance=variance) for step, variance in columns)
        return replace(self, outputs=list(outputs), steps=steps)

    def _fit(self, index: int) -> tuple[_Output, Array]:
        kernels, scales = self.prior.kernels[index], self.outputs[index].scales
        variances = np.array([step.variance[index] for step in self.steps])
        for remaining in reversed(range(ROUNDS)):
            equations = self._equations(index, variances.tolist())
            mean, factor, fitted = _solve(kernels, scales, *equations)
            reweighted, nonlinearity = self._variances(index, mean)
            changes = np.log(np.append(fitted / scales, reweighted / variances))
            if not remaining or np.abs(changes).max() < np.log(SETTLED):
                break
            scales, variances = fitted, reweighted
        fit = replace(self.outputs[index], scales=scales, mean=mean, factor=factor)
        return replace(fit, nonlinearity=nonlinearity), variances

    def _variances(self, index: int, mean: Array) -> tuple[Array, float]:
        """The steps' variances, and the worst relative misfit of any step, which applies to all.

        With friction, J at rest differs from J in motion. If each step had only its own misfit, the
        fit would follow whichever steps agree best, and be confident of a J that others contradict.
        """
        taps, rows = self.prior.response[:, [index]] + self._taps(mean)[:, None], []
        for step in self.steps:
            effect = step.effect[:, index]
            left = effect - convolution(taps, len(effect)).of(step.command)[:, 0]
            rows.append((np.mean(left**2), np.mean(effect**2), step.min_variance[index]))
        left, size, least = np.reshape(rows, (-1, 3)).T
        misfit = MISFIT * np.maximum(left - NOISE_MARGIN * least, 0.0)
        small = 10 * least + SMALL * self.largest[index]
        relative = (misfit / (size + small)).max(initial=self.outputs[index].min_nonlinearity)
        return np.maximum(least + misfit, relative * size), float(relative)

    def _taps(self, coefficients: Array) -> Array:
        basis = self.prior.basis
        return basis @ coefficients.reshape(-1, basis.shape[1]).T


def power(signal: Array) -> Array:
    """The mean square of each axis."""
    return np.asarray(np.mean(signal**2, axis=0))


def convolution(response: Array, samples: int) -> Convolution:
    """The convolution over a trial that may be shorter or longer than `response`."""
    return Convolution(LinearModel.from_impulse_response(response, 1.0).impulse_response(samples))


def _solve(kernels: Array, scales: Array, gram: Array, moment: Array) -> tuple[Array, Array, Array]:
    """The posterior's mean and factor, and better scales. It works on θ = root · white."""
    roots = _roots(np.tensordot(scales, kernels, 1))
    precision = _times(_times(gram, roots).T, roots)
    # Rounding in a large precision must not outweigh the prior's identity.
    precision[np.diag_indices_from(precision)] += 1 + 1e-14 * np.trace(precision)
    inverse = dtrtri(cholesky(precision, check_finite=False))[0]
    white = inverse @ (inverse.T @ _times(moment[None], roots)[0])
    inputs, size, _ = roots.shape
    blocks = inverse.reshape(inputs, size, -1)
    used, measured = np.zeros(len(scales)), np.zeros(len(scales))
    for axis, (root, block, own) in enumerate(
        zip(roots, blocks, np.split(white, inputs), strict=True)
    ):
        back = dtrtri(root, lower=True)[0]
        dual, known = back.T @ own, back.T @ (np.eye(size) - block @ block.T) @ back
        used += scales**2 * (kernels[:, axis] @ dual @ dual)
        measured += scales * np.tensordot(kernels[:, axis], known, 2)
    fitted = np.maximum((used + PRIOR_COUNT) / (np.maximum(measured, 0.0) + PRIOR_COUNT), MIN_SCALE)
    mean = (roots @ white.reshape(inputs, size, 1)).ravel()
    return mean, (roots @ blocks).reshape(inverse.shape), fitted


def _roots(kernels: Array) -> Array:
    """Cholesky factors of a stack."""
    sizes = np.trace(kernels, axis1=1, axis2=2)[:, None, None] / kernels.shape[1]
    return np.asarray(np.linalg.cholesky(kernels + JITTER * sizes * np.eye(kernels.shape[1])))


def _times(matrix: Array, blocks: Array) -> Array:
    """`matrix` times the block-diagonal matrix of `blocks`."""
    parts = np.split(matrix, len(blocks), axis=1)
    return np.hstack([part @ block for part, block in zip(parts, blocks, strict=True)])


def _regressors(basis: Array, command: Array) -> Iterator[tuple[slice, Array]]:
    """The command filtered by each column of `basis`, in blocks that overwrite each other."""
    basis = basis[: len(command)]
    taps, stretch = len(basis), min(len(command), max(BLOCK, len(basis)))
    length = next_fast_len(stretch + taps - 1, real=True)

    @lru_cache(maxsize=None if taps <= BLOCK else 0)  # those of a long basis take too much memory
    def spectra(first: int) -> Complex:
        return np.asarray(rfft(basis.T[first : first + COLUMNS], length))

    filtered = np.empty((command.shape[1], basis.shape[1], stretch))
    padded = np.pad(command, ((taps - 1, 0), (0, 0)))
    for start in range(0, len(command), stretch):
        piece = padded[start : start + stretch + taps - 1]
        if piece.any() or not start:
            rows = filtered[:, :, : len(piece) - taps + 1]
            for own, line in zip(rows, rfft(piece.T, length), strict=True):
                for first in range(0, len(own), COLUMNS):
                    whole = irfft(spectra(first) * line, length)
                    own[first : first + COLUMNS] = whole[:, taps - 1 : len(piece)]
            yield slice(start, start + stretch), rows.reshape(-1, rows.shape[2]).T
