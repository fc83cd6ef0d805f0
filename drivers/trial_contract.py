"""The behaviour that the node requires of a trial driver, as pytest tests. They move the machine.

class TestMyDriver(TrialDriverContract):
    samples, still, push = 500, 1e-5, 2.0

    @pytest.fixture
    def driver(self):
        return MyDriver(1000.0, address="plc.local")
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sparse_ilc.drivers.base import Array
from sparse_ilc.drivers.contract import connected, pickled_copy
from sparse_ilc.drivers.trial import Recording, TrialDriver

POLL_SECONDS = 0.01


class TrialDriverContract:
    """A subclass gives the three numbers, and a fixture `driver` that is not yet connected."""

    samples: int  # of a trial
    still: float  # two trials with the same command have errors within this distance
    push: float  # a harmless command that changes each error by more than `still` within `ticks`
    ticks = 20
    patience = 60.0  # seconds for one trial

    def test_it_describes_itself_before_it_connects(self, driver: TrialDriver) -> None:
        assert min(driver.inputs, driver.outputs) >= 1, "inputs and outputs must be 1 or more"
        assert np.shape(driver.command_step) in ((), (driver.inputs,)), (
            "give one command_step, or one per input"
        )

    def test_a_copy_records_whole_trials_of_one_move(self, driver: TrialDriver) -> None:
        with self._enabled(pickled_copy(driver)) as copy:
            first = self._play(copy)
            second = self._play(copy, setpoint=first.setpoint)
        assert not np.shares_memory(first.error, second.error), "each trial needs its own arrays"
        self._assert_same(first, second, "the same command must give the same error")
        if first.setpoint is not None and second.setpoint is not None:
            assert np.shape(first.setpoint) == np.shape(first.error), (
                "record one setpoint per error"
            )
            assert (np.abs(first.setpoint - second.setpoint) <= copy.setpoint_tolerance).all(), (
                "the setpoint must repeat within setpoint_tolerance"
            )

    def test_a_positive_command_lowers_its_error_on_time(self, driver: TrialDriver) -> None:
        start = self.samples // 2
        with self._enabled(driver):
            baseline = self._play(driver).error
            for axis in range(min(driver.inputs, driver.outputs)):
                command = np.zeros((self.samples, driver.inputs))
                command[start : start + self.ticks, axis] = self.push
                fall = baseline - self._play(driver, command).error
                assert np.abs(fall[:start]).max() <= self.still, "the command acts too early"
                during = fall[start : start + self.ticks + 1, axis]
                assert during[np.abs(during).argmax()] > self.still, (
                    f"the error of axis {axis} must fall: check the sign, the scale and the start"
                )

    def test_no_command_is_left_from_before(self, driver: TrialDriver) -> None:
        command = np.full((self.samples, driver.inputs), self.push)
        with self._enabled(driver):
            baseline = self._play(driver)
            self._play(driver, command)
            self._assert_same(baseline, self._play(driver), "a finished command was played again")
            driver.start(command, None)
            driver.status()
            driver.abort()
            driver.enable()
            self._assert_same(baseline, self._play(driver), "an aborted command was played")

    def test_abort_works_in_any_state(self, driver: TrialDriver) -> None:
        with connected(driver):
            for _ in range(2):
                driver.abort()
                driver.abort()
                driver.idle()
                driver.clear_fault()
                at_rest = driver.enable()
                assert at_rest is None or np.shape(at_rest)[1:] == (driver.outputs,), (
                    "enable must return None, or the error at rest as (samples, outputs)"
                )

    def test_it_connects_again_after_closing(self, driver: TrialDriver) -> None:
        for _ in range(2):
            with self._enabled(driver):
                self._play(driver)
            driver.close()

    @contextmanager
    def _enabled(self, driver: TrialDriver) -> Iterator[TrialDriver]:
        with connected(driver):
            driver.enable()
            yield driver

    def _play(
        self, driver: TrialDriver, command: Array | None = None, setpoint: Array | None = None
    ) -> Recording:
        zeros, deadline = np.zeros((self.samples, driver.inputs)), time.monotonic() + self.patience
        driver.start(zeros if command is None else command.copy(), setpoint)
        while (recording := driver.status()) is None:
            assert time.monotonic() < deadline, "the trial did not end"
            time.sleep(POLL_SECONDS)
        assert isinstance(recording, Recording), "status must return None or a Recording"
        assert not recording.discard, f"the trial was discarded: {recording.discard}"
        assert np.shape(recording.error) == (self.samples, driver.outputs), (
            "record one error for each sample and output"
        )
        return recording

    def _assert_same(self, first: Recording, second: Recording, complaint: str) -> None:
        assert np.abs(first.error - second.error).max() <= self.still, complaint
