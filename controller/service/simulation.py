"""Trials of the real learner on a linear model of the machine, for `check` and `tune`.

It goes through the same sequencer as a run, so it rounds alike, and has the same divergence rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.analysis.linear_machine import LinearMachine
from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.model import from_system
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.lti.evaluation import markov_parameters
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.rounding import Packet
from sparse_ilc.controller.service.sequencer import TaskSequencer, TrialData
from sparse_ilc.controller.validation import Array
from sparse_ilc.protocol.integers import at_most_bits, rounded


@dataclass(frozen=True, eq=False)
class SimulatedTrial:
    task: int
    command: Array
    error: Array
    weighted_norm: float  # of the error, as the learner weighs it
    effort: Array | None  # None if the feedback is not known
    diverges: bool
    packet: Packet  # that carried the command

    def peak(self, limit: str) -> Array:
        """Of the signal that this key of [limits] bounds."""
        signal = self.effort if limit == "effort" else self.error
        return np.zeros(1) if signal is None else np.asarray(np.abs(signal).max(axis=0))


class Mismatch(NamedTuple):
    """A command acts `gain` times as strongly as the linear model says, `delay` seconds later."""

    gain: float = 1.0
    delay: float = 0.0

    def of(self, effect: Array, dt: float) -> Array:
        samples = np.arange(-1, len(effect))
        tracks = np.pad(effect, ((1, 0), (0, 0))).T
        late = [np.interp(samples[1:] - self.delay / dt, samples, track) for track in tracks]
        return np.asarray(self.gain * np.column_stack(late))


NO_MISMATCH = Mismatch()


@dataclass(frozen=True, eq=False)
class Bench:
    machine: LinearMachine
    plan: Plan
    limits: dict[str, Array]  # the node's, by their key in [limits]
    machine_step: Array  # that a drive rounds commands to; 0 if it does not

    def trials(
        self, engine: LearningEngine, mismatch: Mismatch = NO_MISMATCH, seed: int = 0
    ) -> Iterator[SimulatedTrial]:
        """They end early if learning diverges, or at a move whose error is not known."""
        machine, random, number = self.machine, np.random.default_rng(seed), 0
        sequencer, loop = TaskSequencer(engine, self.plan), machine.feedback
        for index, task in enumerate(self.plan.tasks):
            logged, samples = machine.logged_error if index == 0 else None, len(task.reference)
            repeating = machine.without_feedforward(task.reference) if logged is None else logged
            if repeating is None or not task.trials:
                return
            j, taps = machine.true_j(samples), markov_parameters(machine.sensitivity, samples)
            sensitivity, feedback = Convolution(taps), None
            if loop and loop.controller:
                feedback = Convolution(markov_parameters(loop.controller, samples))
            at_rest = np.sqrt((taps**2).sum(axis=0) @ machine.noise_std**2)
            sequencer.use_node(at_rest, self._node_limits(), self.machine_step)
            error_step = self.plan.compression.error_step(at_rest)
            for _ in range(task.trials):
                packet = sequencer.packet(sequencer.next_command(index)[0])
                command = rounded(packet.command, self.machine_step)
                noise = sensitivity.of(machine.noise_std * random.standard_normal(repeating.shape))
                error = repeating - mismatch.of(j(command), machine.dt) - noise
                error = rounded(
                    error, at_most_bits(error, error_step, self.plan.compression.error_bits)
                )
                sequencer.add(TrialData(number, index, command, error))
                weighted = float(np.linalg.norm(engine.spec.error_weight @ error.ravel()))
                effort, number = self._effort(feedback, command, error), number + 1
                diverges = sequencer.diverges
                yield SimulatedTrial(index, command, error, weighted, effort, diverges, packet)
                if diverges:
                    return

    def _effort(self, feedback: Convolution | None, command: Array, error: Array) -> Array | None:
        if (loop := self.machine.feedback) and loop.feedforward == "input":
            return command + feedback.of(error) if feedback else command
        return feedback.of(error + command) if feedback else None

    def _node_limits(self) -> NodeLimits:
        loop, none = self.machine.feedback, np.full(len(self.machine_step), np.inf)
        controller = from_system(loop.controller) if loop and loop.controller else None
        feeds_reference = bool(loop and loop.feedforward == "reference")
        command = self.limits.get("following_error" if feeds_reference else "effort", none)
        effort = self.limits.get("effort", none)
        return NodeLimits(command, effort, np.zeros(len(none)), controller, feeds_reference)
