"""Every driver against the contract; all but the simulator's talk to another process."""

import multiprocessing
import os
import tty
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.drivers.contract import DriverContract
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.drivers.udp.driver import UdpDriver
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.stage import Stage
from support.rigs import running_rig

EXAMPLES = Path(__file__).parents[2] / "examples"


class WaferContract(DriverContract):
    sample_rate, still, push = 1000.0, 1e-5, 50.0


def simulated(kind=SimulatedDriver):
    return kind(Stage(wafer.plant(), wafer.DT, np.array([wafer.NOISE_STD]), 0))


class TestSimulator(WaferContract):
    @pytest.fixture
    def driver(self):
        return simulated()


@pytest.fixture(scope="module")
def udp_rig():
    with running_rig("--protocol", "udp") as rig:
        yield rig


@pytest.fixture(scope="module")
def drive_rig():
    with running_rig("--protocol", "cia402") as rig:
        yield rig


class TestUdp(WaferContract):
    @pytest.fixture
    def driver(self, udp_rig):
        return udp_rig.driver()


class TestUdpWithTheRigAsClock(WaferContract):
    @pytest.fixture(scope="class")
    @classmethod
    def rig(cls, tmp_path_factory):
        file = tmp_path_factory.mktemp("rig") / "rig.toml"
        file.write_text('sample_rate = 1000\nsimulator.plant = "wafer"\nrig.watchdog = 2.0')
        with running_rig(file, "--own-clock") as rig:
            yield rig

    @pytest.fixture
    def driver(self, rig):
        assert rig.keys["clock"] == "rig"
        return rig.driver()


class TestCia402(WaferContract):
    @pytest.fixture(params=["position", "torque"])
    def driver(self, drive_rig, request):
        return drive_rig.driver(mode=request.param)


class TestTheCExample(WaferContract):
    @pytest.fixture
    def driver(self, c_rig):
        return UdpDriver(self.sample_rate, address=c_rig, clock="lock-step")


def microcontroller(terminal):
    effort = position = 0.0
    with os.fdopen(terminal, "r+b", buffering=0) as line:
        for request in line:
            effort = float(request.split()[1]) if request.startswith(b"set") else 0.0
            position += 1e-6 * effort
            line.write(f"{position} 0\n".encode())


class TestTheExampleDriver(DriverContract):
    sample_rate, still, push, ticks = 500.0, 1e-9, 1.0, 5

    @pytest.fixture
    def driver(self, monkeypatch):
        monkeypatch.syspath_prepend(EXAMPLES / "serial_driver")
        monkeypatch.setattr("sys.dont_write_bytecode", True)
        from serial_lines import SerialLines

        far, near = os.openpty()
        tty.setraw(near)
        process = multiprocessing.get_context("fork").Process(target=microcontroller, args=(far,))
        process.start()
        yield SerialLines(self.sample_rate, port=os.ttyname(near), timeout=5.0)
        process.kill()
        process.join()
        os.close(far)
        os.close(near)


class JumpsOnEnabling(SimulatedDriver):
    def enable(self):
        return super().enable() + 1e-3


class ReusesItsBuffer(SimulatedDriver):
    buffer = np.zeros(1)

    def exchange(self, effort, setpoint):
        self.buffer[:] = super().exchange(effort, setpoint).position
        return super().exchange(effort, setpoint)._replace(position=self.buffer)


class PushesTheWrongWay(SimulatedDriver):
    def exchange(self, effort, setpoint):
        return super().exchange(-effort, setpoint)


class StaysEnergised(SimulatedDriver):
    def safe_output(self):
        pass


class KeepsAnOldEffort(SimulatedDriver):
    old = 0.0

    def enable(self):
        self.offset = self.old
        return super().enable()

    def exchange(self, effort, setpoint):
        self.old = effort[0]
        return super().exchange(effort + self.offset, setpoint)


@pytest.mark.parametrize(
    ("kind", "test"),
    [
        (JumpsOnEnabling, "test_enabling_moves_nothing"),
        (ReusesItsBuffer, "test_samples_are_whole_and_are_not_written_over"),
        (PushesTheWrongWay, "test_a_positive_effort_moves_its_axis_upward"),
        (StaysEnergised, "test_the_safe_output_works_in_any_state"),
        (KeepsAnOldEffort, "test_no_effort_is_left_from_before"),
    ],
)
def test_the_contract_detects_a_faulty_driver(kind, test):
    with pytest.raises(AssertionError):
        getattr(WaferContract(), test)(simulated(kind))
