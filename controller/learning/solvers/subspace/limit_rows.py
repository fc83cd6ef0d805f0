"""The limits on Ψ θ. Of their many rows, only those that a command has exceeded are ever formed.

Each limited axis is one column of a signal, `(samples, columns)`, and a *place* is an index into
that signal, flattened.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.limits import ON_THE_COMMAND, limit_sizes
from sparse_ilc.controller.learning.norms.blocks import peaks
from sparse_ilc.controller.learning.solvers.subspace.span import Span
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.lti.convolution import significant
from sparse_ilc.controller.validation import Array, Indices

NEGLIGIBLE = 1e-15  # of a response's peak: what remains of a product of responses is rounding
DIGITS = 9  # a move that repeats has equal rows, which exceed their limit equally


class Rows(NamedTuple):
    """`matrix` · v is the limited signal at `places`, times `scale`, apart from a constant."""

    places: Indices
    matrix: Array
    scale: Array

    def joined(self, other: "Rows") -> "Rows":
        places, matrix, scale = (np.concatenate(pair) for pair in zip(self, other, strict=True))
        return Rows(places, matrix, scale)

    def only(self, kept: Indices) -> "Rows":
        return Rows(self.places[kept], self.matrix[kept], self.scale[kept])


class LimitRows:
    def __init__(self, spec: ProblemSpec, span: Span) -> None:
        self.span, self._predicted = span, spec.predicted_limits
        values, shape = spec.limit_values(), (spec.samples, spec.model.inputs)
        self._direct = [name for name in ON_THE_COMMAND if name in values]
        self.names = list(values)
        self._columns = [name for name in self._direct for _ in range(shape[1])]
        self._columns += self._predicted.names
        direct = [limit_sizes(values[name], name, *shape) for name in self._direct]
        self.sizes: Array = np.hstack([*direct, self._predicted.sizes])
        self._taps = [  # of each column, backwards in time
            np.outer([1.0] if name == "command_limit" else [-1.0, 1.0], axis)
            for name in self._direct
            for axis in np.eye(shape[1])
        ]
        for response in self._predicted.response.swapaxes(0, 1):
            self._taps.append(significant(response[:, None], NEGLIGIBLE)[::-1, 0].copy())

    def sizes_of(self, names: Collection[str]) -> Array:
        """`sizes`, without the other limits."""
        return np.where([name in names for name in self._columns], self.sizes, np.inf)

    def values(self, x: Array, command: Array, error: Array) -> Array:
        """The limited signal for `x`, after a trial of `command` that gave `error`."""
        direct = [
            x if name == "command_limit" else np.diff(x, axis=0, prepend=0.0)
            for name in self._direct
        ]
        return np.hstack([*direct, self._predicted.values(x, command, error)])

    def at(self, places: Indices) -> Rows:
        """Each row is scaled to about unit length, by a power of two, which causes no rounding."""
        signals, effects = self.span.signals, self.span.effects
        matrix = np.empty((len(places), len(effects)))
        for row, place in zip(matrix, places.tolist(), strict=True):
            sample, column = divmod(place, len(self._taps))
            taps = self._taps[column][-sample - 1 :]
            row[:] = (signals[:, sample + 1 - len(taps) : sample + 1] @ taps).ravel()
        matrix /= effects
        scale = np.ldexp(1.0, -np.frexp(np.linalg.norm(matrix, axis=1))[1])
        return Rows(places, matrix * scale[:, None], scale)


def highest_peaks(usage: Array, above: float, known: Indices, count: int) -> Indices:
    """The places of the local maxima of `usage` that are above a level, other than `known` ones.

    Rows beside a peak are nearly parallel to its row, and mostly hold once that row holds.
    """
    usage = usage.copy()
    usage.flat[known] = 0.0
    places = peaks(usage, above)
    heights = np.round(np.log(usage.flat[places]), DIGITS)
    return places[np.unique(-heights, return_index=True)[1][:count]]
