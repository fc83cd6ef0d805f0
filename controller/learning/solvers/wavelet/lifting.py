"""The model lifted over one block of samples, with every signal that is weighted or limited.

The outputs are the errors, the command itself, and then the limited signals. From the state s at
the start of a block and the block's command x, they are `observability` s + `toeplitz` x, and the
next state is `transition` s + `reachability` x.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from sparse_ilc.controller.learning.model import state_space
from sparse_ilc.controller.learning.solvers.riccati.realisation import realise
from sparse_ilc.controller.learning.solvers.wavelet.problem import Operators
from sparse_ilc.controller.lti.state_space import ANY_RATE, StateSpace
from sparse_ilc.controller.validation import Array

SPAN = 128  # samples; longer blocks take more arithmetic, and shorter ones more calls from Python
ONE_BLOCK = 512  # samples × axes, up to which the trial is a single block and needs no state


class Lifting:
    """`toeplitz` and `reachability` have the input first, and the command's sample last.

    In between, and first in `observability`, come the output and its sample.
    """

    def __init__(self, operators: Operators) -> None:
        response = _response(operators)
        samples, outputs, inputs = response.shape
        self.span = span = samples if samples * inputs <= ONE_BLOCK else min(SPAN, samples)
        padded = np.concatenate([response[:span][::-1], np.zeros((span - 1, outputs, inputs))])
        windows = sliding_window_view(padded, span, axis=0)[::-1]
        self.toeplitz: Array = np.ascontiguousarray(windows.transpose(2, 1, 0, 3))

        a, b, c = np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0))
        if span < samples:
            a, b, c = _realised(operators, response)
        self.states = len(a)
        seen, reached = c[None], b[None]
        while len(seen) < span:  # a power of two, unless there is no state
            seen, reached = np.concatenate([seen, seen @ a]), np.concatenate([a @ reached, reached])
            a = a @ a
        self.transition: Array = a
        self.observability: Array = np.ascontiguousarray(seen[:span].swapaxes(0, 1))
        self.reachability: Array = np.ascontiguousarray(reached[:span].transpose(2, 1, 0))


def _response(operators: Operators) -> Array:
    itself = np.zeros((len(operators.response), operators.axes, operators.axes))
    itself[0] = np.eye(operators.axes)
    direct = {"command_limit": itself, "rate_limit": np.diff(itself, axis=0, prepend=0.0)}
    limited = [*(direct[name] for name in operators.direct), operators.predicted.response]
    return np.concatenate([operators.response, itself, *limited], axis=1)


def _realised(operators: Operators, response: Array) -> tuple[Array, Array, Array]:
    """A, B and C. The command is one of the outputs, so `realise` finds no delay to remove."""
    scale = operators.axis_scale
    gains = np.linalg.norm(response / scale, axis=(0, 2))[:, None]
    gains[gains == 0] = 1.0
    scaled, given = response / scale / gains, None
    if matrices := _given(operators):
        a, b, c = matrices
        given = StateSpace(a, b / scale, c / gains, scaled[0], ANY_RATE)
    a, b, c, _ = realise(scaled, given).system.matrices
    return a, b * scale, gains * c


def _given(operators: Operators) -> tuple[Array, Array, Array] | None:
    """A, B and C from the user's state-space models; None if one is an impulse response."""
    if not (model := state_space(operators.model)):
        return None
    (a, b, c, d), axes = model.matrices, operators.axes
    limited = {"command_limit": np.zeros((axes, 0)), "error_limit": -c}
    if operators.predicted.controller:
        if not (controller := state_space(operators.predicted.controller)):
            return None
        a = np.block([[a, np.zeros((len(a), controller.states))], [controller.b @ c, controller.a]])
        b = np.vstack([b, controller.b @ d])
        limited["effort_limit"] = -np.hstack([controller.d @ c, controller.c])
    if "rate_limit" in operators.direct:
        limited["rate_limit"] = -np.eye(axes, len(a) + axes, len(a))
        a, b = block_diag(a, np.zeros((axes, axes))), np.vstack([b, np.eye(axes)])
    rows = [c, np.zeros((axes, 0)), *map(limited.__getitem__, dict.fromkeys(operators.limit_names))]
    return a, b, np.vstack([np.pad(row, ((0, 0), (0, len(a) - row.shape[1]))) for row in rows])
