"""The `ethercat` driver's set-up, wired straight to an emulated drive without a motor."""

from sparse_ilc.drivers.cia402.ethercat.configurator import CoeConfigurator
from sparse_ilc.drivers.cia402.ethercat.eeprom import SyncManager
from sparse_ilc.drivers.cia402.ethercat.scan import Slave
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters
from sparse_ilc.plant_sim.rigs.description import DeviceDescription
from sparse_ilc.plant_sim.rigs.dictionary import SdoAbortError
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.ethercat.firmware import PRE_OP
from sparse_ilc.plant_sim.rigs.ethercat.rig import ethercat_drive


class _Dictionary(Parameters):
    def __init__(self, device: DeviceDescription, period: float) -> None:
        super().__init__(1)
        self._drive = ethercat_drive(Nameplate(1, 1.0, 1000.0, 0, device), period, lambda _: None)
        self._drive.slave.state = PRE_OP

    def upload(self, entry: Entry) -> bytes:
        try:
            return self._drive.slave.objects.upload((entry.index, entry.sub))
        except SdoAbortError as abort:
            raise AbortError(self.node, "read", entry, abort.code) from None

    def download(self, entry: Entry, data: bytes) -> None:
        try:
            self._drive.slave.objects.download((entry.index, entry.sub), data)
        except SdoAbortError as abort:
            raise AbortError(self.node, "write", entry, abort.code) from None
        self._drive.apply_controlword()


class DescribedSlave(CoeConfigurator):
    def __init__(self, device: DeviceDescription, period: float, watchdog: float) -> None:
        super().__init__(period, watchdog)
        self._device, self.drive = device, _Dictionary(device, period)

    def slave(self, position: int) -> Slave:
        described = self._device.slave
        assert described
        return Slave(
            position,
            self._device.name,
            described.vendor_id,
            described.product_code,
            serial_number=0,
            station_alias=0,
            has_dc=bool(described.assign_activate),
            is_drive=True,
            sync_managers=tuple(
                SyncManager(m.start, m.control) for m in described.sync_managers[2:]
            ),
        )

    def arm(self, drive: Parameters) -> None:
        """A file says nothing of the watchdog's registers."""
