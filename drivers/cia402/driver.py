"""CiA 402 drives on one CANopen bus, cycled together by SYNC.

In each tick the driver sends one RPDO to each drive, then a SYNC, and waits for every drive's
TPDOs. It never reads or writes a parameter by SDO during a tick. Each drive monitors the host's
heartbeat, and faults if the node dies or stalls.
"""

import time
from contextlib import suppress

import numpy as np

from sparse_ilc.controller.validation import is_positive, is_whole
from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import Array, Driver, DriverError, Sample
from sparse_ilc.drivers.cia402 import objects as o
from sparse_ilc.drivers.cia402.axis import Axis
from sparse_ilc.drivers.cia402.cycle import (
    BEATS_PER_WATCHDOG,
    MODES,
    check_load,
    interpolation_period,
)
from sparse_ilc.drivers.cia402.drive_setup import DriveSetup, disable, wait_until
from sparse_ilc.drivers.cia402.keys import bus_address, node_list
from sparse_ilc.drivers.cia402.network import Network
from sparse_ilc.protocol.can_bus import open_bus
from sparse_ilc.protocol.link import LinkError

EMULATED = int.from_bytes(b"SILC", "little")  # the product code of `sparse-ilc rig`
EDGE_SECONDS = 0.01  # a drive looks for the edge of a fault reset in its own cycle
_ENABLING = (
    (o.SHUTDOWN, o.State.READY_TO_SWITCH_ON),
    (o.SWITCH_ON, o.State.SWITCHED_ON),
    (o.ENABLE_OPERATION, o.State.OPERATION_ENABLED),
)


class Cia402Driver(Driver):
    def __init__(
        self,
        sample_rate: float,
        *,
        address: str,
        node_ids: int | list[int],
        mode: str,
        position_step: float | list[float],
        rated_effort: float | list[float],
        zero_count: int | list[int] = 0,
        clock: str = "node",
        watchdog: float | None = None,
        quick_stop: float = 0.0,
        host_id: int = 127,
    ) -> None:
        self._address, self._dt = bus_address(address), 1 / sample_rate
        self.own_clock = options.one_of(clock, "clock", ("node", "lock-step")) == "node"
        self.closes_loop = MODES[options.one_of(mode, "mode", MODES)].closes_loop
        self._quick_stop = options.seconds(quick_stop, "quick_stop", 0, 3)
        self._setup = setup = DriveSetup(
            MODES[mode],
            interpolation_period(sample_rate),
            options.whole(host_id, "host_id", 1, 127),
            options.timeout(watchdog, "watchdog", clock, sample_rate),
        )
        nodes = node_list(node_ids, host_id)
        axes = self.inputs = self.outputs = len(nodes)
        check_load(setup.mode, axes, sample_rate, setup.watchdog, self._address.timing.bitrate)
        steps = options.per_axis(position_step, "position_step", axes, "a number, not zero", bool)
        rated = options.per_axis(
            rated_effort, "rated_effort", axes, "a number above zero", is_positive
        )
        zeros = options.per_axis(zero_count, "zero_count", axes, "a whole number", is_whole)
        self.resolution = np.abs(steps)
        self.command_step = rated / 1000 if self.closes_loop else 0.0
        scales = zip(nodes, steps.tolist(), rated.tolist(), map(int, zeros), strict=True)
        self._axes = {node: Axis(node, setup.mode, *scale) for node, *scale in scales}
        self._reported: set[int] = set()  # drives whose fault an operator has been shown
        self._network: Network | None = None
        self._cycling = self._enabled = False

    def connect(self) -> None:
        try:
            bus = open_bus(self._address, [(node, 0x7F) for node in self._axes])
        except LinkError as error:
            raise DriverError(str(error)) from None
        self._network = network = Network(bus, self._setup.watchdog, self._on_frame)
        for node in self._axes:
            if network.read(node, o.DEVICE_TYPE) & 0xFFFF != 402:
                raise DriverError(f"node {node} is not a CiA 402 drive. Check driver.node_ids")
            if not self.own_clock and network.read(node, o.PRODUCT_CODE) != EMULATED:
                raise DriverError(
                    f"drive {node} is not emulated, so it cannot run in lock-step; set "
                    'driver.clock = "node"'
                )

    def enable(self) -> Array:
        network, setup = self._connected(), self._setup
        for node, axis in self._axes.items():
            disable(network, node)
            axis.status, axis.problem = network.read(node, o.STATUSWORD), ""
            if axis.faulted:
                axis.problem = f"has {o.error_text(network.read(node, o.ERROR_CODE))}"
        self._report({node: axis.problem for node, axis in self._axes.items()})
        for node in self._axes:
            setup.apply(network, node)
        for node, axis in self._axes.items():
            axis.start_at(network.read(node, o.POSITION))
            network.send(o.NMT, bytes([o.NMT_START, node]))
        network.start_heartbeat(setup.host, setup.watchdog / BEATS_PER_WATCHDOG)
        self._cycling = True
        for controlword, state in _ENABLING:
            self._bring_to(state, controlword)
        self._enabled = True
        return np.array([axis.position for axis in self._axes.values()])

    def exchange(self, effort: Array, setpoint: Array) -> Sample:
        if not self._enabled:
            raise DriverError("an effort was sent to drives that are not enabled")
        self._cycle(o.ENABLE_OPERATION, setpoint.tolist(), effort.tolist())
        self._check()
        axes = self._axes.values()
        position = np.array([axis.position for axis in axes])
        saturated = any(axis.status & o.LIMITING for axis in axes)
        if not self.closes_loop:
            return Sample(position, saturated)
        error, total = np.array([(axis.error, axis.effort) for axis in axes]).T
        return Sample(position, saturated, error=error, effort=total)

    def idle(self) -> None:
        self._connected().drain()

    def safe_output(self) -> None:
        if not self._network:
            return
        with suppress(DriverError):
            if self._enabled and self._quick_stop:
                wait_until(self._has_braked, self._quick_stop)
            if self._cycling:  # one SYNC reaches all drives at once
                self._cycle_in_place(o.DISABLE_VOLTAGE)
        self._cycling = self._enabled = False
        failures = []
        for node in self._axes:
            try:
                disable(self._network, node)
            except DriverError as failure:
                failures.append(failure)
        self._network.stop_heartbeat()
        if failures:
            raise failures[0]

    def clear_fault(self) -> None:
        while self._reported:
            node = self._reported.pop()
            for controlword in (o.DISABLE_VOLTAGE, o.FAULT_RESET, o.DISABLE_VOLTAGE):
                self._connected().write(node, o.CONTROLWORD, controlword)
                time.sleep(EDGE_SECONDS)

    def close(self) -> None:
        if self._network:
            self._network.close()
        self._network, self._cycling, self._enabled = None, False, False

    def _connected(self) -> Network:
        assert self._network
        return self._network

    def _bring_to(self, state: o.State, controlword: int) -> None:
        def arrived() -> bool:
            self._cycle_in_place(controlword)
            self._check()
            return not self._not_in(state)

        if not wait_until(arrived):
            axis = self._not_in(state)[0]
            raise DriverError(
                f"drive {axis.node} stays in {o.state_name(axis.status)}. "
                "Check its motor supply, and its enable and safe-torque-off inputs"
            )

    def _has_braked(self) -> bool:
        self._cycle_in_place(o.QUICK_STOP)
        return all(axis.faulted for axis in self._not_in(o.State.SWITCH_ON_DISABLED))

    def _not_in(self, state: o.State) -> list[Axis]:
        return [axis for axis in self._axes.values() if not state.holds(axis.status)]

    def _cycle_in_place(self, controlword: int) -> None:
        """The target tracks the measured position, so a drive does not move when it enables."""
        due = time.monotonic() + self._dt * self.own_clock
        self._cycle(controlword, [axis.position for axis in self._axes.values()], [0] * self.inputs)
        time.sleep(max(due - time.monotonic(), 0.0))

    def _cycle(self, controlword: int, positions: list[float], efforts: list[float]) -> None:
        """Send the setpoints first, because a drive applies them at the next SYNC."""
        network, axes = self._connected(), self._axes.values()
        frames = [
            (o.RPDO_IDS[0] + axis.node, axis.setpoint(controlword, position, effort))
            for axis, position, effort in zip(axes, positions, efforts, strict=True)
        ]
        for frame in (*frames, (o.SYNC, b"")):
            network.send(*frame)
        deadline = time.monotonic() + self._setup.watchdog
        while not all(axis.answered for axis in axes) and network.receive(deadline):
            pass

    def _check(self) -> None:
        self._report({n: axis.diagnose(enabled=self._enabled) for n, axis in self._axes.items()})

    def _report(self, problems: dict[int, str]) -> None:
        if any(problems.values()):
            self._reported |= {node for node, axis in self._axes.items() if axis.faulted}
            raise DriverError(
                "; ".join(f"drive {n} {text}" for n, text in problems.items() if text)
            )

    def _on_frame(self, frame_id: int, data: bytes) -> None:
        if axis := self._axes.get(frame_id & 0x7F):
            axis.on_frame(frame_id & ~0x7F, data)
