import time

import pytest

from sparse_ilc.controller.node.clock import RealClock, Scheduler, VirtualClock


def test_a_late_tick_moves_no_later_deadline():
    clock = VirtualClock()
    scheduler, lateness = Scheduler(clock, 1000.0), []
    for work in [0.3e-3, 3.5e-3, 0, 0, 0, 0.9e-3]:
        clock.sleep_until(clock.now() + work)
        lateness.append(scheduler.wait())
    assert lateness == pytest.approx([0, 2.5e-3, 1.5e-3, 0.5e-3, 0, 0])
    assert clock.now() == pytest.approx(6e-3)


def test_a_million_ticks_do_not_drift():
    clock = VirtualClock()
    scheduler = Scheduler(clock, 1000.0)
    for _ in range(10**6):
        scheduler.wait()
    assert clock.now() == 1000.0


def test_a_spinning_clock_wakes_early_and_returns_on_the_deadline(monkeypatch):
    times, sleeps = iter([10.0, 10.8, 10.9, 11.0, 99.0]), []
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", times.__next__)
        patch.setattr(time, "sleep", sleeps.append)
        RealClock(spin=0.25).sleep_until(11.0)
    assert (sleeps, next(times)) == ([0.75], 99.0)


def test_the_real_clock_sleeps_only_for_what_is_left(monkeypatch):
    sleeps = []
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: 10.0)
        patch.setattr(time, "sleep", sleeps.append)
        RealClock().sleep_until(10.25)
        RealClock().sleep_until(9.0)
    assert sleeps == [0.25]
