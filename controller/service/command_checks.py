"""What `run` and `step` warn of before a command is played: its size, and a standing error."""

import numpy as np

from sparse_ilc.controller.learning.model import LinearModel, state_space
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.service.spikes import without_spikes
from sparse_ilc.protocol.signals import Array

OVERSIZED = 5.0  # a model with 0.4 of the true gain asks for 2.5 times the effort
OVER_NOISE = 4.0  # the first setpoint is one noisy reading, and stiction may hold the stage there
OF_THE_MOVE = 1e-5  # without noise, a standing error below this is negligible
AT_REST = 8  # samples at the start of a log
STEADY, OF_THE_PEAK = 10.0, 0.01  # their mean, over their spread and over the log's peak


def oversized(
    command: Array,
    last_command: Array,
    last_error: Array,
    controller: LinearModel | None,
    *,
    feeds_reference: bool,
) -> str | None:
    """A warning, if `command` is far larger than the last command and the feedback's effort."""
    last_error = without_spikes(last_error)  # the effort that a glitch calls for is no yardstick
    sizes = {"the last command": _peak(last_command)}
    if feeds_reference:  # the command is then a position
        sizes["the error"] = _peak(last_error)
    elif controller:
        with np.errstate(all="ignore"):  # a controller may be unstable on its own
            feedback = Convolution(controller.impulse_response(len(last_error))).of(last_error)
        sizes["the feedback's effort"] = _peak(feedback)
    usual, peaks = np.max([*sizes.values()], axis=0), _peak(command)
    if len(sizes) == 1:  # an axis that was idle has nothing of its own to be compared with
        usual = np.full_like(usual, usual.max())
    if not (too_large := (peaks > OVERSIZED * usual) & (usual > 0)).any():
        return None
    axis = int(np.argmax(too_large))
    against = " and ".join(
        f"{size[axis]:.3g} for {name}" for name, size in sizes.items() if size[axis]
    )
    return (
        f"the next command reaches {peaks[axis]:.4g}{f' on axis {axis}' * (len(peaks) > 1)}, "
        f"against {against or 'none so far'}. "
        "Set learning.command_limit to the largest command that you would allow"
    )


def grows_within_a_limit(spec: ProblemSpec, *, is_limited: bool = False) -> bool:
    """An adaptive learner begins small on purpose, so within a limit its growth is no concern."""
    return spec.adapts and (is_limited or "command_limit" in spec.options)


def standing_at_rest(mean: Array, noise: Array, reference: Array) -> Array:
    """The mean error that a node measured, with 0 on each axis where that is negligible."""
    least = OVER_NOISE * noise + OF_THE_MOVE * np.abs(reference).max()
    return np.where(np.abs(mean) > least, mean, 0.0)


def standing_in_log(error: Array) -> Array:
    """The steady error that a trial without a command begins with; 0 on an axis that has none."""
    start = error[:AT_REST]
    mean, least = start.mean(axis=0), STEADY * start.std(axis=0) + OF_THE_PEAK * _peak(error)
    return np.where((np.abs(mean) > least) & (len(error) > AT_REST), mean, 0.0)


def standing_error_text(
    error: Array,
    controller: LinearModel | None,
    holding_effort: Array | float = 0.0,
    *,
    own_loop: bool = False,
) -> str:
    """It gives the holding effort to set, if `controller` has a finite static gain."""
    value = "the effort that holds it"
    if controller and (system := state_space(controller)):
        a, b, c, d = system.matrices
        if (np.abs(np.linalg.eigvals(a) - 1) > 1e-6).all():
            static_gain = d + c @ np.linalg.solve(np.eye(len(a)) - a, b)
            value = _listed(holding_effort + static_gain @ error)
    fix = "give the machine's controller a bias of" if own_loop else "set node.holding_effort to"
    return (
        f"the stage has a standing error of {_listed(error)} at rest, which a command can cancel "
        f"only with a spike at its start. If a steady load such as gravity causes it, {fix} {value}"
    )


def _listed(values: Array) -> str:
    text = ", ".join(f"{value:.4g}" for value in values)
    return f"[{text}]" if len(values) > 1 else text


def _peak(signal: Array) -> Array:
    return np.asarray(np.abs(signal).max(axis=0))
