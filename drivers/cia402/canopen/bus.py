"""Drives on one CANopen bus, cycled together by SYNC.

In each cycle the host sends the RPDOs, then a SYNC, and waits for every drive's TPDOs.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import can

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.canopen import objects as c
from sparse_ilc.drivers.cia402.canopen.load import BEATS_PER_WATCHDOG, check_load
from sparse_ilc.drivers.cia402.canopen.network import Network, frame
from sparse_ilc.drivers.cia402.canopen.pdos import RPDOS, TPDOS, Pdo, map_pdos
from sparse_ilc.drivers.cia402.canopen.sdo import SdoClient
from sparse_ilc.drivers.cia402.canopen.supervision import Supervision, supervision_of
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.fieldbus import Fieldbus, Location
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters
from sparse_ilc.drivers.cia402.profile.waiting import wait_until
from sparse_ilc.protocol.addresses import CanAddress
from sparse_ilc.protocol.link import LinkError

FIRST_ANSWER_SECONDS = 0.02  # for each SYNC, until a drive has become operational
_SYNC = frame(c.SYNC)

OpenBus = Callable[[CanAddress, list[tuple[int, int]]], can.BusABC]


@dataclass
class _Station:
    """One drive on the bus."""

    axis: Axis
    sdo: SdoClient
    supervision: Supervision | None = None
    rpdos: list[Pdo] = field(default_factory=list)
    tpdos: dict[int, Pdo] = field(default_factory=dict)  # by frame id
    awaited: set[int] = field(default_factory=set)
    is_operational: bool = True  # by its heartbeat
    has_sync_period: bool = False


class CanopenBus(Fieldbus):
    """`sync_period` says whether to write 0x1006. None does so only for a drive without 0x60C2."""

    nodes_key = "node_ids"
    unsupervised = "has neither a heartbeat consumer (0x1016) nor node guarding (0x100C, 0x100D)"
    without_period = "the period is written to 0x1006, if the drive has that"

    def __init__(
        self,
        address: CanAddress,
        period: float,
        watchdog: float,
        open_bus: OpenBus,
        host: int = 127,
        sync_period: bool | None = None,
    ) -> None:
        self._address, self._period, self.watchdog = address, period, watchdog
        self._open_bus, self._host, self._sync_period = open_bus, host, sync_period
        self._patience = watchdog  # for the answers to a SYNC
        self._stations: dict[int, _Station] = {}
        self._opened: Network | None = None

    @property
    def _network(self) -> Network:
        assert self._opened
        return self._opened

    def open(self, axes: Sequence[Axis]) -> None:
        try:
            bus = self._open_bus(self._address, [(axis.node, 0x7F) for axis in axes])
        except LinkError as error:
            raise DriverError(str(error)) from None
        self._opened = network = Network(bus, self.watchdog, self._on_frame)
        self._stations = {a.node: _Station(a, SdoClient(network, a.node)) for a in axes}

    def close(self) -> None:
        self._network.close()
        self._opened, self._stations = None, {}

    def location(self) -> Location | None:
        interface, channel = self._address.interface, self._address.channel
        if interface == "virtual":
            return None
        instance = ""
        with suppress(OSError):  # the name of a pseudo-terminal is soon given to another
            if (terminal := Path(channel).resolve()).is_relative_to("/dev/pts"):
                channel, instance = str(terminal), str(terminal.stat().st_ctime_ns)
        return Location(f"{interface}/{channel}", instance)

    def reach(self, node: int) -> Parameters:
        station = self._stations[node]
        station.sdo.wake()
        station.supervision = station.supervision or supervision_of(station.sdo)
        return station.sdo

    def poll(self) -> None:
        self._network.drain()

    def supervision(self, drive: Parameters) -> str | None:
        supervision = self._stations[drive.node].supervision
        return supervision.name if supervision else None

    def marker(self, drive: Parameters) -> Entry:
        supervision = self._stations[drive.node].supervision
        return supervision.marker if supervision else c.PRODUCER_HEARTBEAT

    def map(
        self, drive: Parameters, outputs: Sequence[Entry], inputs: Sequence[Entry]
    ) -> set[Entry]:
        station = self._stations[drive.node]
        station.sdo.command(c.NMT_PRE_OPERATIONAL)
        station.tpdos = {}
        station.rpdos = map_pdos(drive, RPDOS, outputs)
        tpdos = map_pdos(drive, TPDOS, inputs)
        station.tpdos = {pdo.frame_id: pdo for pdo in tpdos}
        # Another master may have moved SYNC, given it a counter, or made the drive produce it.
        if (drive.get(c.SYNC_ID) or c.SYNC) & 0x7FFFFFFF != c.SYNC:
            drive.write(c.SYNC_ID, c.SYNC)
        drive.accepts(c.SYNC_COUNTER, 0)
        return {entry for pdo in (*station.rpdos, *tpdos) for entry in pdo.entries}

    def arm(self, drive: Parameters) -> None:
        supervision = self._stations[drive.node].supervision
        assert supervision
        supervision.arm(drive, self._host, self.watchdog)

    def disarm(self, drive: Parameters) -> None:
        if supervision := self._stations[drive.node].supervision:
            supervision.disarm(drive)
            if request := supervision.request(drive.node):  # only this ends a life-guarding error
                self._network.send(request)
        if drive.get(c.CYCLE_PERIOD) and drive.accepts(c.CYCLE_PERIOD, 0):
            self._network.send(_SYNC)  # only a SYNC ends the error of a SYNC timeout

    def start(self, tick: Callable[[], object]) -> bool:
        stations = self._stations.values()
        requests = [
            request
            for node, station in self._stations.items()
            if station.supervision and (request := station.supervision.request(node))
        ]
        self._check_load(guarded=len(requests))
        heartbeat = frame(c.HEARTBEAT + self._host, bytes([c.OPERATIONAL]))
        self._network.start_beating([heartbeat, *requests], self.watchdog / BEATS_PER_WATCHDOG)
        self._await_operational(tick)
        for station in stations:
            # This reply follows any late TPDO, which must not pass for the answer to a later SYNC.
            lacks_period = station.sdo.get(o.PERIOD_VALUE) is None
            wanted = lacks_period if self._sync_period is None else self._sync_period
            station.has_sync_period = wanted and station.sdo.get(c.CYCLE_PERIOD) is not None
        self._write_sync_period(round(1e6 * self._period), tick)
        return False

    def cycle(self, patience: float = math.inf) -> int:
        """The setpoints go first, because a drive applies them at the next SYNC."""
        network, stations = self._network, self._stations.values()
        network.drain()  # a surplus TPDO would otherwise make every later reading a cycle late
        for station in stations:
            station.awaited = set(station.tpdos)
            for pdo in station.rpdos:
                network.send(frame(pdo.frame_id, pdo.pack(station.axis.outputs)))
        network.send(_SYNC)
        network.receive_until(
            lambda: not any(each.awaited and each.axis.is_awaited for each in stations),
            min(self._patience, patience),
        )
        for station in stations:
            station.axis.on_inputs()
            if station.awaited and station.axis.is_awaited:
                station.axis.silence = "did not answer a SYNC. " + (
                    "Check its cable and its power"
                    if station.is_operational
                    else "It has left the operational state"
                )
        return 0

    def stop(self, tick: Callable[[], object]) -> None:
        self._write_sync_period(0, tick)

    def fall_silent(self) -> None:
        self._network.stop_beating()

    def _check_load(self, guarded: int) -> None:
        """Again, because a drive may need more PDOs than the least possible."""
        stations, bitrate = self._stations.values(), self._address.timing.bitrate
        sizes = [pdo.size for each in stations for pdo in (*each.rpdos, *each.tpdos.values())]
        try:
            check_load(sizes, len(stations), 1 / self._period, self.watchdog, bitrate, guarded)
        except ValueError as error:
            raise DriverError(f"with these drives' PDOs, driver.{error}") from None

    def _await_operational(self, tick: Callable[[], object]) -> None:
        """A drive may apply an NMT command some time later, and ignores SYNC until then."""
        stations = self._stations.values()

        def all_answer() -> bool:
            for station in stations:
                if station.awaited:
                    station.sdo.command(c.NMT_START)
                station.axis.silence, station.is_operational = "", True
            tick()
            return not any(each.awaited and not each.axis.has_reported for each in stations)

        for station in stations:
            station.awaited = set(station.tpdos)
        self._patience = FIRST_ANSWER_SECONDS
        try:
            if not wait_until(all_answer):
                node = next(node for node, each in self._stations.items() if each.awaited)
                raise DriverError(
                    f"drive {node} sends no PDOs after an NMT start. Check its display for an "
                    "error, and that no other CANopen master is on the bus"
                )
        finally:
            self._patience = self.watchdog

    def _write_sync_period(self, microseconds: int, tick: Callable[[], object]) -> None:
        """It arms a timeout of about 1.5 periods, so it may be non-zero only while SYNC runs."""
        for station in self._stations.values():
            if station.has_sync_period and station.axis.is_awaited:
                tick()
                with suppress(AbortError):  # the drive has a fixed period
                    station.sdo.download(c.CYCLE_PERIOD, microseconds.to_bytes(4, "little"), tick)

    def _on_frame(self, frame_id: int, data: bytes) -> None:
        if not (station := self._stations.get(frame_id & 0x7F)):
            return
        axis, kind = station.axis, frame_id & ~0x7F
        if pdo := station.tpdos.get(frame_id):
            station.awaited.discard(frame_id)
            if len(data) >= pdo.size:
                pdo.unpack(data, axis.inputs)
            else:
                axis.problem = "sends a PDO that is too short. It has probably lost its mapping"
        elif kind == c.SDO_REPLY:
            station.sdo.on_reply(data)
        elif kind == c.EMERGENCY:
            axis.on_emergency(int.from_bytes(data[:2], "little"), is_error=data[2:3] != b"\0")
        elif kind == c.HEARTBEAT and data:
            station.is_operational = data[0] & 0x7F == c.OPERATIONAL  # guarding toggles bit 7
            if data[0] == c.BOOTED:
                axis.restarts.on_boot_up()
