"""The cycle's decisions, against a node that is scripted."""

from contextlib import nullcontext

import numpy as np
import pytest

from sparse_ilc import Model
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.service.client import NodeError, Played
from sparse_ilc.controller.service.compression import Compression, compressed, message_bytes
from sparse_ilc.controller.service.cycle import Cycle
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.records import Task
from sparse_ilc.controller.service.stage import Stage
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.integers import rounded
from support.oracle import lift
from support.wafer import wafer_model

N = 100
R = 1000 * np.sin(np.arange(N) / 9)[:, None]


class Scripted:
    """e = r − gain · f + noise. `late` lists the missed ticks of each play."""

    def __init__(self, gain=1.0, late=(), r=lambda trial: R, step=0.0):
        self.step = np.array([step])
        self.gain, self.late, self.r, self.plays = gain, list(late), r, []
        self.random = np.random.default_rng(0)

    keeping_alive = nullcontext

    def played(self, command):
        return np.round(command / self.step) * self.step if self.step.any() else command

    def set_task(self, reference, step, error_bits):
        pass

    def play(self, trial, command, expansion):
        self.plays.append((trial, command))
        late = self.late.pop(0) if self.late else 0
        error = (
            self.r(trial)
            - self.gain * self.played(command)
            + self.random.normal(size=R.shape)
            + 1e6 * late
        )
        trace = m.Trace(trial, 0, error, True, 0.1, late, 0.0, 0, 0.0, 0.0)
        return Played(
            m.Envelope(1, 1, m.Command(trial, 0, command)), m.Envelope(1, 2, trace), [], []
        )


def engine(method="norm-optimal", **options):
    model = Model.from_impulse_response([1.0], 1e-3)
    return LearningEngine(model, N, method, options, message_bytes)


def run(node, trials, own_clock=True, limit=np.inf, **options):
    """Returns the trials, the notes, and the error that ended the run."""
    learner = engine(**options)
    plan = Plan([Task(R, trials)], Compression(None, None), BusTiming(), 0, 2, 2.0)
    kept, notes = [], []
    try:
        stage = Stage(node, own_clock, np.ones(1), node.step, command_limit=limit)
        kept.extend(Cycle(learner, plan).trials(stage, lambda *note: notes.append(note)))
    except NodeError as error:
        return kept, notes, error
    return kept, notes, None


def test_a_gapped_trial_is_repeated_with_the_same_command_and_not_learned_from():
    node = Scripted(late=[0, 3, 1, 0])
    trials, notes, error = run(node, 3)
    assert [trial for trial, _ in node.plays] == [0, 1, 1, 1, 2]
    assert np.array_equal(node.plays[1][1], node.plays[3][1])
    assert [cause for cause, _ in notes] == ["missed_ticks"] * 2
    assert (error, trials[-1].error_norm) == (None, pytest.approx(14, rel=0.3))


def test_repeats_are_bounded_and_a_lock_step_machine_needs_none():
    trials, notes, error = run(Scripted(late=[0, 1, 1, 1]), 3)
    assert (len(trials), len(notes), error.cause) == (1, 3, "gapped")
    trials, notes, error = run(Scripted(late=[1]), 1, own_clock=False)
    assert (len(trials), notes, error) == (1, [], None)


def test_it_learns_from_the_rounded_command_that_was_played():
    node = Scripted()
    first, second, third = run(node, 3)[0]
    assert np.array_equal(second.command, rounded(first.error, np.array([1 / 32])))
    assert np.array_equal(third.command, rounded(second.command + second.error, np.array([1 / 32])))


def test_it_learns_from_what_a_machine_with_a_step_of_its_own_made_of_the_command():
    node = Scripted(step=37.3)
    trials = run(node, 3, command_limit=1000)[0]
    for trial, (_, sent) in zip(trials, node.plays, strict=True):
        assert np.array_equal(trial.command, node.played(sent))
        assert trial.command_bytes < 2 * N
    assert np.abs(trials[-1].command).max() == pytest.approx(26 * 37.3)  # 27 steps are too many


@pytest.mark.parametrize(("gain", "most"), [(-1.0, 4), (2.4, 5), (2.03, 30)])
def test_divergence_ends_with_the_best_command_played_again(gain, most):
    trials, _, error = run(Scripted(gain), 99)
    assert (error.cause, "Check the model's gain" in str(error)) == ("diverged", True)
    assert len(trials) <= most
    assert not trials[-1].command.any()


def test_a_slow_divergence_from_beneath_the_noise_is_noticed_long_before_feedback_only():
    node = Scripted(gain=np.where(np.arange(N) == 0, 2.05, 1.0)[:, None])
    trials, _, error = run(node, 400)
    best = min(trials[:-1], key=lambda trial: trial.error_norm)
    assert error.cause == "diverged"
    assert trials[-2].error_norm < trials[0].error_norm / 10
    assert np.array_equal(trials[-1].command, best.command)


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"w_df": 3.0}, {"command_limit": 1010}])
def test_noise_and_a_change_of_the_machine_are_no_divergence(options):
    trials, _, error = run(
        Scripted(1.4, r=lambda trial: R * (1.5 if trial > 100 else 1)), 200, **options
    )
    assert (len(trials), error) == (200, None)


def test_rounding_a_command_moves_no_error_sample_by_more_than_its_bound():
    step = Compression(None, None).command_step(np.array([4e-7]), wafer_model(), 400)
    worst = np.abs(lift(wafer_model().impulse_response(400))).sum(axis=1).max() * step
    assert 4e-7 / 64 < worst <= 4e-7 / 32


def test_rounding_never_exceeds_a_limit():
    command, steps = np.array([[0.0], [2.9], [0.1]]), (np.ones(1), np.zeros(1))
    assert compressed(command, *steps, lambda _: True).ravel().tolist() == [0, 3, 0]
    assert compressed(command, *steps, lambda c: c.max() <= 2.9).ravel().tolist() == [0, 2, 0]
    assert compressed(command, *steps, lambda _: False) is command


BUMP = 5000.0 * (np.abs(np.arange(N) - 50) < 20)[:, None]


def bumped(*trials):
    return lambda trial: R + BUMP * (trial in trials)


def replays(trials):
    return [trial.trial for trial in trials if trial.solver == "replay"]


@pytest.mark.parametrize("at", [1, 2, 9])
@pytest.mark.parametrize("options", [{}, {"average": True}])
def test_an_outlier_is_played_again_and_is_neither_learned_from_nor_divergence(at, options):
    trials, notes, error = run(Scripted(r=bumped(at)), 12, **options)
    assert (error, [cause for cause, _ in notes], replays(trials)) == (None, ["outlier"], [at + 1])
    assert np.array_equal(trials[at + 1].command, trials[at].command)
    assert max(trial.error_norm for trial in trials[at + 1 :]) < 20


@pytest.mark.parametrize("options", [{}, {"average": True}])
def test_a_change_of_the_machine_costs_one_trial(options):
    trials, _, error = run(Scripted(r=lambda trial: R * (1.1 if trial > 8 else 1)), 14, **options)
    assert (error, replays(trials)) == (None, [10])
    assert trials[11].error_norm < 20


@pytest.mark.parametrize("gain", [-1.0, 0.4, 1.0, 1.9, 2.5])
def test_a_wrong_gain_is_no_outlier(gain):
    assert not run(Scripted(gain), 30)[1]


def test_an_outlier_in_the_last_trial_is_noted_and_adds_no_trial():
    trials, notes, error = run(Scripted(r=bumped(4)), 5)
    assert (len(trials), len(notes), error) == (5, 1, None)


def test_a_first_trial_is_played_again_before_a_command_that_the_node_would_refuse():
    options = {"method": "lasso", "lam_relative": 0.01, "limit": 2000}
    trials, _, error = run(Scripted(r=bumped(0)), 3, **options)
    assert (error, replays(trials)) == (None, [1])
    assert trials[2].lam == pytest.approx(10, rel=0.01)  # not from the bump


def test_the_next_move_does_not_begin_with_what_an_outlier_would_teach():
    learner = engine()
    plan = Plan([Task(R, 4), Task(R, 1)], Compression(None, None), BusTiming(), 0, 2, 2.0)
    stage = Stage(Scripted(r=bumped(3)), False, np.ones(1), np.zeros(1))
    trials = list(Cycle(learner, plan).trials(stage, lambda *_: None))
    assert np.array_equal(trials[4].command, trials[3].command)
