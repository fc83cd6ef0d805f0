"""`run` with a plain function for a machine."""

import threading

import numpy as np
import pytest

from sparse_ilc import InputError, RunError, open_run, run
from sparse_ilc.drivers import Recording
from support.own_loop import NOISE, SAMPLES, SETPOINT, Play, error_of

EXPERIMENT = {
    "sample_rate": 1000,
    "trials": 5,
    "task": {"samples": SAMPLES},
    "limits": {"effort": 50},
}


def test_a_function_learns_with_no_model_and_gets_a_store_a_report_and_recovery(tmp_path):
    machine, threads = Play(), set()

    def play(command):
        threads.add(threading.current_thread())
        if len(machine.commands) == 3 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            raise TimeoutError("the target does not answer")
        error = machine(command)
        command[:] = 7  # it is the function's own copy
        return error[:, 0].tolist()

    with pytest.raises(RunError, match="play raised TimeoutError: the target does not") as failure:
        run(EXPERIMENT, play=play, out=tmp_path / "run")
    assert isinstance(failure.value.__cause__, TimeoutError)
    assert len(failure.value.result.trials) == 3

    result = run(EXPERIMENT, play=play, out=tmp_path / "run", resume=True)
    np.testing.assert_array_equal([trial.command for trial in result.trials], machine.commands)
    assert error_of(machine.commands[-1]).std() < 2 * NOISE < error_of(0 * SETPOINT).std() / 500
    assert (threads, result.warnings) == ({threading.current_thread()}, [])
    result.report(tmp_path / "report.html")
    assert "5 trials of 200 samples" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="needs the setpoint that the linuxcnc driver records"):
        result.export(tmp_path / "table.ilc")


def test_the_limits_say_how_many_axes_there_are_and_bound_every_command(tmp_path):
    play, limits = Play(), {"effort": [5, 6]}
    run(EXPERIMENT | {"limits": limits}, play=play, out=tmp_path)
    assert np.abs(play.commands).max(axis=(0, 1)) == pytest.approx([4.85, 5.82], rel=0.01)


def test_a_recording_can_discard_a_trial_or_report_saturation(tmp_path):
    machine = Play()
    extras = iter([{"discard": "the door was open"}, {}, {"saturated_ticks": 3}])
    with pytest.raises(RunError, match="saturated for 3 ticks of trial 1"):
        run(EXPERIMENT, play=lambda f: Recording(machine(f), **next(extras)), out=tmp_path)
    assert (len(machine.commands), len(open_run(tmp_path).trials)) == (3, 2)


def test_a_late_servo_cycle_is_a_gap(tmp_path):
    lateness = np.where(np.arange(SAMPLES) == 7, 1.5e-3, 1e-5)
    with pytest.raises(RunError, match=r"missed more than service\.missed_ticks"):
        run(EXPERIMENT, play=lambda f: Recording(error_of(f), lateness=lateness), out=tmp_path)


@pytest.mark.parametrize(("samples", "warnings"), [(100, 1), (SAMPLES, 0)])
def test_a_trial_that_ends_in_motion_is_warned_of(tmp_path, samples, warnings):
    def play(command):
        return Recording(error_of(command, SETPOINT[:samples]), SETPOINT[:samples])

    result = run(EXPERIMENT | {"task": {"samples": samples}}, play=play, out=tmp_path, trials=2)
    assert ["still moves" in text for text in result.warnings] == [True] * warnings


def test_commands_are_not_resumed_into_another_place(tmp_path):
    def play(command):
        return Recording(error_of(command), SETPOINT)

    run(EXPERIMENT, play=play, out=tmp_path, trials=1)
    changed = {"node": {"feedforward": "reference"}, "limits": {"following_error": 1}}
    with pytest.raises(InputError, match=r'are for node\.feedforward = "input"'):
        run(EXPERIMENT | changed, play=play, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned None as its error"),
        (np.zeros(SAMPLES + 1), r"has shape \(201,\), but must have \(200, 1\)"),
        (np.zeros((1, SAMPLES)), r"has shape \(1, 200\)"),
        (0.0, r"has shape \(\)"),
        ("error.csv", "must hold real numbers"),
        (np.where(np.arange(SAMPLES) == 5, np.nan, 0), "axis 0 is nan at sample 5"),
        (np.full(SAMPLES, -2.0), "exceeds limits.following_error = 1"),
    ],
)
def test_a_bad_error_is_a_fault_and_is_not_stored(tmp_path, returned, message):
    limits = {"effort": 50, "following_error": 1}
    with pytest.raises(RunError, match=message) as failure:
        run(EXPERIMENT | {"limits": limits}, play=lambda _: returned, out=tmp_path)
    assert failure.value.result is None


def test_an_interrupt_in_the_function_keeps_the_finished_trials(tmp_path):
    def play(command):
        if command.any():
            raise KeyboardInterrupt
        return error_of(command)

    with pytest.raises(KeyboardInterrupt):
        run(EXPERIMENT, play=play, out=tmp_path)
    assert len(open_run(tmp_path).trials) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"node": {"address": "tcp://127.0.0.1:1"}}, "and play both give the machine"),
        ({"task": [{"samples": 9, "trials": 1}, {"samples": 9}]}, "learn each in its own run"),
    ],
)
def test_what_a_function_cannot_do_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(EXPERIMENT | changes, play=Play(), out=tmp_path)


def test_basis_functions_work_with_a_reference_that_describes_the_move(tmp_path):
    model = {
        "plant": {"num": [1], "den": [2, 0, 0]},
        "controller": {"kp": 2e4, "kd": 250, "tf": 5e-4},
    }
    changes = {
        "task": {"reference": SETPOINT},
        "model": model,
        "learning": {"method": "basis", "lam_relative": 1e-4, "debias": True},
    }
    trials = run(EXPERIMENT | changes, play=Play(), out=tmp_path).trials
    assert trials[-1].error_norm < trials[0].error_norm / 100


@pytest.mark.parametrize("gain", [0.7, 1.3])
def test_a_first_step_that_helps_is_no_outlier_although_the_probe_had_another_gain(tmp_path, gain):
    machine = Play()

    def play(command):
        return machine(command * (gain if np.abs(command).max() <= 1 else 1))

    trials = run(EXPERIMENT, play=play, out=tmp_path).trials
    assert trials[1].solver == "probe"
    assert trials[2].error_norm < trials[0].error_norm / 2
    assert trials[3].solver != "replay"
    assert trials[4].error_norm < trials[2].error_norm / 3
