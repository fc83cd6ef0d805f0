"""The parameters written to a drive before each enabling, because it may have restarted."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402 import objects as o
from sparse_ilc.drivers.cia402.cycle import DRIVE_HEARTBEAT_MS, Mode, Pdo
from sparse_ilc.drivers.cia402.network import Network
from sparse_ilc.drivers.cia402.objects import Entry

TRANSITION_SECONDS = 2.0  # a drive may have to release a brake
_PDO_OFF, _ON_EVERY_SYNC, _RAISE_A_FAULT = 1 << 31, 1, 1
_RPDOS, _TPDOS, _MAPPING = 0x1400, 0x1800, 0x200


@dataclass(frozen=True)
class DriveSetup:
    mode: Mode
    period: tuple[int, int]  # a value and a power of ten
    host: int
    watchdog: float

    def apply(self, network: Network, node: int) -> None:
        """Configure a drive, which must be disabled."""
        network.send(o.NMT, bytes([o.NMT_PRE_OPERATIONAL, node]))
        _map(network, node, _RPDOS, o.RPDO_IDS, (self.mode.to_drive,))
        _map(network, node, _TPDOS, o.TPDO_IDS, self.mode.from_drive)
        # Whatever an earlier program left in these would be added to our setpoints.
        for entry in (o.TARGET_TORQUE, o.TORQUE_OFFSET, o.VELOCITY_OFFSET, o.POSITION_OFFSET):
            network.write_if_present(node, entry, 0)
        network.write(node, o.MODE, self.mode.number)
        if not wait_until(lambda: network.read(node, o.MODE_DISPLAY) == self.mode.number):
            raise DriverError(
                f"drive {node} does not enter mode {self.mode.number}. Try the other driver.mode"
            )
        value, exponent = self.period
        network.write_if_present(node, o.PERIOD_VALUE, value)
        network.write_if_present(node, o.PERIOD_EXPONENT, exponent)
        network.write_if_present(node, o.CYCLE_PERIOD, value * 10 ** (6 + exponent))
        network.write_if_present(node, o.PRODUCER_HEARTBEAT, DRIVE_HEARTBEAT_MS)
        network.write_if_present(node, o.ABORT_CONNECTION, _RAISE_A_FAULT)
        # Required: nothing else stops a drive whose host has died.
        network.write(node, o.CONSUMER_HEARTBEAT, self.host << 16 | round(1000 * self.watchdog))


def disable(network: Network, node: int) -> None:
    """By SDO, which works whatever the PDOs hold. The drive's watchdog stays on if this fails."""

    def is_disabled() -> bool:
        status = network.read(node, o.STATUSWORD)
        return o.State.SWITCH_ON_DISABLED.holds(status) or o.State.FAULT.holds(status)

    network.write(node, o.CONTROLWORD, o.DISABLE_VOLTAGE)
    if not wait_until(is_disabled):
        raise DriverError(f"drive {node} does not disable. Use the emergency stop")
    network.write(node, o.CONSUMER_HEARTBEAT, 0)


def wait_until(done: Callable[[], bool], seconds: float = TRANSITION_SECONDS) -> bool:
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            return False
    return True


def _map(
    network: Network, node: int, first: int, ids: tuple[int, ...], pdos: tuple[Pdo, ...]
) -> None:
    """The PDOs that we do not use are turned off, or they would load the bus."""
    for number, base in enumerate(ids):
        index = first + number
        frame_id = Entry("a PDO's id", index, 1, "I")
        network.write_if_present(node, frame_id, _PDO_OFF | base + node)
        if number >= len(pdos):
            continue
        count = Entry("a PDO's length", index + _MAPPING, 0, "B")
        network.write(node, Entry("a PDO's transmission type", index, 2, "B"), _ON_EVERY_SYNC)
        network.write(node, count, 0)
        for sub, entry in enumerate(pdos[number].entries, start=1):
            network.write(
                node, Entry(f"the mapping of {entry}", count.index, sub, "I"), entry.mapped
            )
        network.write(node, count, len(pdos[number].entries))
        network.write(node, frame_id, base + node)
