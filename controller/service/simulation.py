"""Trials of the real learner on the linear picture of the machine."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.analysis.linear_machine import Machine
from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.engine import Learner, law_of
from sparse_ilc.controller.service.compression import Compression
from sparse_ilc.controller.service.divergence import ABOVE_NOISE
from sparse_ilc.controller.service.records import Task
from sparse_ilc.controller.service.sequencer import TaskSequencer, TrialData
from sparse_ilc.files.raw import Array
from sparse_ilc.model import Model


@dataclass(frozen=True, eq=False)
class Rehearsed:
    task: int
    command: Array
    error: Array
    effort: Array | None  # None if the feedback is not known

    def peak(self, limit: str) -> Array:
        """Of the signal that this key of [limits] bounds."""
        signal = self.effort if limit == "effort" else self.error
        return np.zeros(1) if signal is None else np.asarray(np.abs(signal).max(axis=0))


class Mismatch(NamedTuple):
    """A command acts `gain` times as strongly as the picture says, and `delay` seconds later."""

    gain: float = 1.0
    delay: float = 0.0

    def of(self, effect: Array, dt: float) -> Array:
        samples = np.arange(-1, len(effect))
        tracks = np.pad(effect, ((1, 0), (0, 0))).T
        late = [np.interp(samples[1:] - self.delay / dt, samples, track) for track in tracks]
        return np.asarray(self.gain * np.column_stack(late))


AS_PICTURED = Mismatch()


def rehearsal(
    machine: Machine,
    learner: Learner,
    tasks: list[Task],
    compression: Compression | None = None,
    mismatch: Mismatch = AS_PICTURED,
    seed: int = 0,
    limits: Mapping[str, Array] | None = None,
) -> Iterator[Rehearsed]:
    """It ends early if the error has grown a hundredfold, or if that of a move is not known.

    `limits` are the node's, by their key in [limits].
    """
    noise, noise_std = np.random.default_rng(seed), machine.evidence.noise_std
    course, loop, model = (
        TaskSequencer(learner, tasks),
        machine.feedback,
        law_of(learner).spec.model,
    )
    step = unrounded = np.zeros(model.inputs)
    for number, task in enumerate(tasks):
        logged, samples = machine.evidence.error if number == 0 else None, len(task.reference)
        repeating = machine.without_feedforward(task.reference) if logged is None else logged
        if repeating is None or not task.trials:
            return
        j, sensitivity = machine.true_j(samples), machine.sensitivity(samples)
        controller = machine.filter(loop.controller, samples) if loop and loop.controller else None
        at_rest = np.sqrt(np.mean(np.abs(sensitivity.spectrum) ** 2, axis=0) @ noise_std**2)
        course.use_node(at_rest, _node_limits(machine, limits or {}, model.inputs))
        if compression:
            step = compression.command_step(at_rest, model, samples)
        for _ in range(task.trials):
            command, _update = course.next_command(number, step, unrounded)
            varying = noise_std * noise.standard_normal(repeating.shape)
            error = repeating - mismatch.of(j.of(command), machine.dt) - sensitivity.of(varying)
            course.add(TrialData(number, command, error, None))
            effort = None
            if loop and loop.feedforward == "input":
                effort = command + (controller.of(error) if controller else 0.0)
            elif controller:
                effort = controller.of(error + command)
            yield Rehearsed(number, command, error, effort)
            if np.linalg.norm(error) > 100 * (np.linalg.norm(repeating) + np.linalg.norm(varying)):
                return


def _node_limits(machine: Machine, limits: Mapping[str, Array], inputs: int) -> NodeLimits:
    loop, none = machine.feedback, np.full(inputs, np.inf)
    matrices = loop.controller if loop else None
    controller = Model.from_state_space(*matrices, dt=machine.dt) if matrices else None
    feeds_reference = bool(loop and loop.feedforward == "reference")
    command = limits.get("following_error" if feeds_reference else "effort", none)
    effort = limits.get("effort", none)
    return NodeLimits(command, effort, np.zeros(inputs), controller, feeds_reference)


def diverges(norms: list[float], floor: float) -> bool:
    """From the errors of one move, and the size of the noise in each."""
    first, last = norms[0], norms[-1]
    has_risen = last > max(4 * min(norms), 2 * ABOVE_NOISE * floor, 1e-9 * first)
    return has_risen or last > max(2 * first, ABOVE_NOISE * floor)
