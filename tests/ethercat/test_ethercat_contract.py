"""The driver against the contract, with its slaves in another process."""

import pytest

from sparse_ilc.drivers.cia402.ethercat.driver import EthercatDriver
from sparse_ilc.drivers.contract import DriverContract
from support.ethercat import NEEDS_ETHERCAT, inside
from support.rigs import running_rig

pytestmark = NEEDS_ETHERCAT


class TestInLockStep(DriverContract):
    sample_rate, still, push = 1000.0, 1e-5, 50.0
    stage = "wafer"

    @pytest.fixture(scope="class")
    @classmethod
    def rig(cls, tmp_path_factory):
        file = tmp_path_factory.mktemp("rig") / "rig.toml"
        file.write_text(f"""
            sample_rate = 1000
            simulator = {{plant = "{cls.stage}", controller = "{cls.stage}"}}
            rig = {{protocol = "ethercat", watchdog = 2.0}}
        """)
        with running_rig(file) as rig:
            yield rig

    @pytest.fixture(params=["position", "torque"])
    def driver(self, rig, request):
        with inside(rig.namespace):
            yield rig.driver(mode=request.param)


class TestOnTheDrivesClock(TestInLockStep):
    """On virtual time, because a late tick lets a pushed mass drift."""

    @pytest.fixture(params=["position", "torque"])
    def driver(self, bench, request):
        return EthercatDriver(self.sample_rate, **bench(request.param, connect=False).keys)


class TestSixAxes(TestInLockStep):
    stage, push, still = "wafer6", 5.0, 1e-7
