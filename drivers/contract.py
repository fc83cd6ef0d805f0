"""The behaviour that the node requires of a driver, as pytest tests. They energise the machine.

class TestMyDriver(DriverContract):
    sample_rate, still, push = 1000.0, 1e-5, 2.0

    @pytest.fixture
    def driver(self):
        return MyDriver(self.sample_rate, port="/dev/ttyUSB0")
"""

import pickle
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

import numpy as np

from sparse_ilc.drivers.base import Array, BaseDriver, Driver, Sample

D = TypeVar("D", bound=BaseDriver)


class DriverContract:
    """A subclass gives the three numbers, and a fixture `driver` that is not yet connected."""

    sample_rate: float
    still: float  # a machine that is left alone stays within this distance
    push: float  # a harmless effort that moves each axis further than `still` within `ticks`
    ticks = 20

    def test_it_describes_itself_before_it_connects(self, driver: Driver) -> None:
        assert min(driver.inputs, driver.outputs) >= 1, "inputs and outputs must be 1 or more"
        assert np.shape(driver.resolution) in ((), (driver.outputs,)), (
            "give one resolution, or one per output"
        )
        assert np.shape(driver.command_step) in ((), (driver.inputs,)), (
            "give one command_step, or one per input"
        )
        assert driver.own_clock or not driver.paces, "paces = True requires own_clock = True"

    def test_a_copy_works_in_its_place(self, driver: Driver) -> None:
        with _enabled(pickled_copy(driver)) as (copy, position):
            self._hold(copy, position)

    def test_no_effort_is_taken_until_it_is_enabled(self, driver: Driver) -> None:
        with connected(driver):
            assert self._refuses_effort(driver), "exchange must raise before enable"

    def test_enabling_moves_nothing(self, driver: Driver) -> None:
        with _enabled(driver) as (_, position):
            self._hold(driver, position)

    def test_samples_are_whole_and_are_not_written_over(self, driver: Driver) -> None:
        with _enabled(driver) as (_, position):
            samples = self._play(driver, position, np.zeros(driver.inputs))
        for sample in samples:
            assert isinstance(sample, Sample), "exchange must return a Sample"
            assert np.shape(sample.position) == (driver.outputs,), (
                "give one position for each output"
            )
            assert (sample.error is not None) == driver.closes_loop, (
                "give an error if and only if closes_loop is set"
            )
            assert sample.missed >= 0, "missed cannot be negative"
        shared = np.shares_memory(samples[0].position, samples[1].position)
        assert not shared, "each sample needs an array of its own"

    def test_a_positive_effort_moves_its_axis_upward(self, driver: Driver) -> None:
        for axis in range(min(driver.inputs, driver.outputs)):
            with _enabled(driver) as (_, start):
                samples = self._play(driver, start, self.push * np.eye(driver.inputs)[axis])
                self._stop(driver, start, axis)
            travel = samples[-1].position[axis] - start[axis]
            assert travel > self.still, f"axis {axis} moved by {travel:g}: check sign and scale"

    def test_no_effort_is_left_from_before(self, driver: Driver) -> None:
        with _enabled(driver) as (_, position):
            for effort in (-self.push, self.push):  # which leaves a free mass at rest
                self._play(driver, position, np.full(driver.inputs, effort), 1)
            driver.safe_output()
            self._hold(driver, driver.enable())

    def test_the_safe_output_works_in_any_state(self, driver: Driver) -> None:
        with connected(driver):
            for _ in range(2):
                driver.safe_output()
                driver.safe_output()
                assert self._refuses_effort(driver), "exchange must raise after safe_output"
                driver.idle()
                driver.clear_fault()
                driver.enable()

    def test_it_connects_again_after_closing(self, driver: Driver) -> None:
        for _ in range(2):
            with _enabled(driver) as (_, position):
                self._hold(driver, position)
            driver.close()

    def _play(
        self, driver: Driver, setpoint: Array, effort: Array, ticks: int | None = None
    ) -> list[Sample]:
        samples, began = [], time.monotonic()
        effort, setpoint = effort.copy(), np.array(setpoint)
        effort.flags.writeable = setpoint.flags.writeable = False  # the node reuses them
        for tick in range(ticks or self.ticks):
            if driver.own_clock and not driver.paces:
                time.sleep(max(began + tick / self.sample_rate - time.monotonic(), 0.0))
            samples.append(driver.exchange(effort, setpoint))
        return samples

    def _stop(self, driver: Driver, setpoint: Array, axis: int) -> None:
        """Apply the opposite effort, because a free mass would keep moving."""
        self._play(driver, setpoint, -self.push * np.eye(driver.inputs)[axis])

    def _hold(self, driver: Driver, position: Array) -> None:
        assert np.shape(position) == (driver.outputs,), "enable must return one position per output"
        samples = self._play(driver, position, np.zeros(driver.inputs))
        travel = np.abs([sample.position - position for sample in samples]).max()
        assert travel <= self.still, f"the machine moved by {travel:g} without an effort"

    def _refuses_effort(self, driver: Driver) -> bool:
        try:
            driver.exchange(np.zeros(driver.inputs), np.zeros(driver.outputs))
        except Exception:
            return True
        return False


def pickled_copy(driver: D) -> D:
    """Copy the driver by pickling, as for a local node's process."""
    copy: D = pickle.loads(pickle.dumps(driver))
    return copy


@contextmanager
def connected(driver: BaseDriver) -> Iterator[None]:
    with closing(driver):
        driver.connect()
        try:
            yield
        finally:
            driver.safe_output()


@contextmanager
def _enabled(driver: Driver) -> Iterator[tuple[Driver, Array]]:
    with connected(driver):
        yield driver, driver.enable()
