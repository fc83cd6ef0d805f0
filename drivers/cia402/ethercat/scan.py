"""Finding the slaves on a bus. A scan takes them all through INIT to PRE-OP."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import al_states, frames, watchdog
from sparse_ilc.drivers.cia402.ethercat import registers as r
from sparse_ilc.drivers.cia402.ethercat.coe import CoeClient
from sparse_ilc.drivers.cia402.ethercat.eeprom import Eeprom, SyncManager
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.ethercat.registers import State
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.cia402.profile.objects import Entry

LISTENING_SECONDS, PRE_OP_SECONDS = 0.1, 3.0
SERIAL_NUMBER = Entry("serial number", 0x1018, 4, 4)


@dataclass(frozen=True)
class Slave:
    position: int  # from 1, along the cable
    name: str
    vendor_id: int
    product_code: int
    serial_number: int
    station_alias: int
    has_dc: bool
    is_drive: bool
    sync_managers: tuple[SyncManager, ...]  # for its outputs and its inputs

    @property
    def declares_watchdog(self) -> bool:
        return bool(self.sync_managers and self.sync_managers[0].control & r.TRIGGERS_WATCHDOG)


def count_slaves(port: Port) -> int:
    return port.transact(frames.Datagram(frames.BRD, r.TYPE << 16, bytes(2)))[0][1]


def has_restarted(port: Port, position: int) -> bool:
    """Whether the slave at this position has forgotten its address."""
    return _address_and_state(port, position)[0] == 0


def scan(port: Port) -> list[Slave]:
    positions = range(1, count_slaves(port) + 1)
    if not positions:
        raise DriverError(f"there is no EtherCAT slave on {port.interface}. Check driver.interface")
    before = {position: _address_and_state(port, position) for position in positions}
    is_cycling = any(state in (State.SAFE_OP, State.OP) for _, state in before.values())
    if is_cycling and port.hears_frames(LISTENING_SECONDS):
        raise DriverError(
            f"another EtherCAT master is running the bus on {port.interface}. End it first"
        )
    for position, (_, state) in before.items():
        # We leave drives in PRE-OP. So this one has restarted, even if only its firmware has, and
        # the restart marker must go before the scan hides that.
        if state == State.INIT:
            watchdog.forget_time(port, position)
    if port.master.config_init() != len(positions):
        raise DriverError(f"the bus on {port.interface} changed during its scan. Check its cables")
    return [_describe(port, position) for position in positions]


def _address_and_state(port: Port, position: int) -> tuple[int | None, int]:
    address, status = port.ask(
        frames.read(position, r.STATION_ADDRESS, 2, frames.APRD),
        frames.read(position, r.AL_STATUS, 2, frames.APRD),
    )
    return address, (status or 0) & 0x0F


def _describe(port: Port, position: int) -> Slave:
    slave, drive = port.master.slaves[position - 1], CoeClient(port, position)
    features, alias = port.ask(
        frames.read(position, r.FEATURES, 2), frames.read(position, r.STATION_ALIAS, 2)
    )
    eeprom, is_drive = Eeprom(port, position), False
    waiting.wait_until(lambda: _has_left_init(port, position), PRE_OP_SECONDS, 0.001)
    with eeprom.borrowed():
        serial_number, has_coe = eeprom.serial_number(), eeprom.has_coe()
        managers = eeprom.sync_managers() if has_coe else ()
    if has_coe:
        with suppress(DriverError):  # a slave that is not ours may be in any condition
            is_drive = drive.get(o.STATUSWORD) is not None
            serial_number = serial_number or drive.get(SERIAL_NUMBER) or 0
    return Slave(
        position,
        _name(slave),
        slave.man,
        slave.id,
        serial_number,
        alias or 0,
        bool((features or 0) & r.HAS_DC),
        is_drive,
        managers,
    )


def _has_left_init(port: Port, position: int) -> bool:
    """Or has given up. pysoem has asked it to."""
    (status,) = al_states.read_statuses(port, [position])
    return not status or status.state != State.INIT or status.has_error


def _name(slave: Any) -> str:
    try:
        name = str(slave.name)
    except UnicodeDecodeError as error:
        name = error.object.decode("latin-1")
    return "".join(filter(str.isprintable, name)).strip()
