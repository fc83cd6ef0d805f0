"""The part of an EtherCAT drive's set-up that needs only its parameters and its description."""

from abc import abstractmethod
from collections.abc import Sequence

from sparse_ilc.drivers.cia402.ethercat.pdos import INPUTS, OUTPUTS, map_pdos
from sparse_ilc.drivers.cia402.ethercat.scan import Slave
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.fieldbus import Configurator
from sparse_ilc.drivers.cia402.profile.mapping import Field, entries_of
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters

_SYNC_TYPES = [Entry("synchronisation type", index, 1, 2) for index in (0x1C32, 0x1C33)]
_CYCLE_TIME = Entry("cycle time", 0x1C32, 2, 4)
_ON_SYNC0, _ON_OUTPUTS = (2, 2), (1, 0x22)  # for the outputs and the inputs


class CoeConfigurator(Configurator):
    unsupervised = "has no SyncManager watchdog"
    without_period = "the drive must take the period from SYNC0"
    tells_period = True
    needs_cycle = True  # many drives run the profile only in SAFE-OP and OP

    def __init__(self, period: float, watchdog: float) -> None:
        self.period, self.watchdog = period, watchdog
        self.fields: dict[int, tuple[list[Field], list[Field]]] = {}  # outputs and inputs

    @abstractmethod
    def slave(self, position: int) -> Slave: ...

    def supervision(self, drive: Parameters) -> str | None:
        return "its SyncManager watchdog" if self.slave(drive.node).sync_managers else None

    def map(
        self, drive: Parameters, outputs: Sequence[Entry], inputs: Sequence[Entry]
    ) -> set[Entry]:
        """The error code and the mode are mapped too, as no mailbox is read during the cycle."""
        written, read = self.fields[drive.node] = (
            map_pdos(drive, OUTPUTS, outputs),
            map_pdos(drive, INPUTS, inputs, [o.ERROR_CODE, o.MODE_DISPLAY]),
        )
        # Most drives take these from the registers of SYNC0, and some refuse the writes.
        types = _ON_SYNC0 if self.slave(drive.node).has_dc else _ON_OUTPUTS
        for entry, value in zip(_SYNC_TYPES, types, strict=True):
            drive.accepts(entry, value)
        drive.accepts(_CYCLE_TIME, round(1e9 * self.period))
        return set(entries_of([*written, *read]))

    def warnings(self, drive: Parameters) -> list[str]:
        slave, warnings = self.slave(drive.node), []
        if slave.sync_managers and not slave.declares_watchdog:
            warnings.append(
                f"Drive {drive.node} does not declare a SyncManager watchdog. The driver switches "
                "it on, lets it trip once while the drives are disabled, and refuses the drive if "
                "it then stays in OP."
            )
        if not slave.has_dc:
            warnings.append(
                f"Drive {drive.node} has no distributed clock, so it samples whenever a frame "
                "arrives. The node's jitter then limits how far the error can be reduced."
            )
        return warnings
