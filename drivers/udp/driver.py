"""The driver for a UDP rig.

Each command carries the rig's session and the next sequence number, and is resent until a report
acknowledges it. The rig applies each sequence number once, and changes its session whenever it
de-energises, so a lost, repeated or delayed datagram cannot apply an effort twice or re-energise
it.
"""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.validation import is_non_negative
from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import Array, Driver, DriverError, Sample
from sparse_ilc.drivers.udp import datagram as d
from sparse_ilc.drivers.udp.datagram import Report
from sparse_ilc.drivers.udp.rig_socket import RigSocket, endpoint
from sparse_ilc.protocol.wire import MAX_AXES

SETUP_SECONDS, SETUP_REPEAT_SECONDS = 2.0, 0.02  # for a rig to answer, enable or disable


class UdpDriver(Driver):
    def __init__(
        self,
        sample_rate: float,
        *,
        address: str,
        clock: str = "node",
        inputs: int = 1,
        outputs: int | None = None,
        resolution: float | list[float] = 0.0,
        listen: str | None = None,
        timeout: float | None = None,
    ) -> None:
        self._address, self._rig = address, endpoint(address, "address")
        self._own = None if listen is None else endpoint(listen, "listen")
        self._clock = options.one_of(clock, "clock", ("node", "rig", "lock-step"))
        self.own_clock, self.paces = clock != "lock-step", clock == "rig"
        self.inputs = options.whole(inputs, "inputs", 1, MAX_AXES)
        self.outputs = options.whole(inputs if outputs is None else outputs, "outputs", 1, MAX_AXES)
        self.resolution = options.per_axis(
            resolution, "resolution", self.outputs, "a number, zero or more", is_non_negative
        )
        self._timeout = options.timeout(timeout, "timeout", clock, sample_rate)
        self._repeat = 2 / sample_rate if self.own_clock else SETUP_REPEAT_SECONDS
        self._period = min(round(1e9 / sample_rate), d.WRAP - 1)
        self._socket: RigSocket | None = None
        self._last = Report(0, 0, 0, 0, 0, np.zeros(self.outputs))
        self._command: bytes | None = None  # the latest, while energised
        self._fault_reported = False

    def connect(self) -> None:
        self._socket = RigSocket(self._rig, self._own)
        self._query()

    def enable(self) -> Array:
        before = self._query()
        self._check_configuration(before)
        self._check_fault(before)
        if before.flags & d.ENABLED:
            raise DriverError("the rig is already energised. Another node is probably driving it")
        command = self._next(d.ENABLE, np.zeros(self.inputs))
        failure = "did not energise. Check its interlocks, and driver.inputs"
        self._accept(self._ask(command, self._answers_next, failure))
        self._command = command
        return self._last.position

    def exchange(self, effort: Array, setpoint: Array) -> Sample:
        if not (self._socket and self._command):
            raise DriverError("an effort was sent to a rig that is not enabled")
        before, self._command = self._last, self._next(d.ENABLE, effort)
        report = self._socket.ask(self._command, self._answers_next, self._repeat, self._timeout)
        if not report:
            raise DriverError(
                f"the rig was silent for driver.timeout = {self._timeout:g} s. It has probably "
                "stopped, or the network has failed"
            )
        self._accept(report)
        missed = max((report.tick - before.tick) % d.WRAP - 1, 0)
        return Sample(report.position, bool(report.flags & d.SATURATED), missed)

    def idle(self) -> None:
        assert self._socket
        if self._command:  # in virtual time, a repeat keeps the rig's watchdog from tripping
            self._socket.send(self._command)
        self._socket.drain()

    def safe_output(self) -> None:
        energised, self._command = self._command is not None, None
        if self._socket and (energised or self._query().flags & d.ENABLED):
            self._clear(d.ENABLED, 0, "did not confirm that it is disabled. Check its watchdog")

    def clear_fault(self) -> None:
        if self._fault_reported and self._query().flags & d.FAULT:
            self._clear(
                d.FAULT, d.RESET, "still reports its fault. Remove the cause, and reset again"
            )
        self._fault_reported = False

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = self._command = None

    def _query(self) -> Report:
        """Session 0 is never the rig's, so this changes nothing there."""
        assert self._socket
        self._socket.drain()
        query = d.pack(0, 0, 0, self._period, np.zeros(self.inputs))
        failure = (
            "does not answer. Check that it is running, and check the cable and driver.address"
        )
        self._last = self._ask(query, lambda _: True, failure)
        return self._last

    def _clear(self, rig_flag: int, node_flags: int, failure: str) -> None:
        command = self._next(node_flags, np.zeros(self.inputs))
        self._last = self._ask(command, lambda report: not report.flags & rig_flag, failure)

    def _ask(self, command: bytes, matches: Callable[[Report], bool], failure: str) -> Report:
        assert self._socket
        if report := self._socket.ask(command, matches, SETUP_REPEAT_SECONDS, SETUP_SECONDS):
            return report
        raise DriverError(f"the rig at {self._address} {failure}")

    def _next(self, flags: int, effort: Array) -> bytes:
        return d.pack(flags, self._last.session, self._last.next_sequence, self._period, effort)

    def _answers_next(self, report: Report) -> bool:
        return report.session != self._last.session or report.sequence == self._last.next_sequence

    def _accept(self, report: Report) -> None:
        self._check_fault(report)
        if report.session != self._last.session or not report.flags & d.ENABLED:
            raise DriverError(
                "the rig has disabled itself. It probably restarted, or another node disabled it"
            )
        self._last = report

    def _check_fault(self, report: Report) -> None:
        if report.flags & d.FAULT:
            self._fault_reported = True
            raise DriverError(
                "the rig's watchdog has tripped. A node probably died or stalled while the rig "
                "was energised, or the network failed"
                if report.flags & d.WATCHDOG
                else "the rig reports a fault of its own. Check its interlocks and amplifiers"
            )

    def _check_configuration(self, report: Report) -> None:
        if len(report.position) != self.outputs:
            raise DriverError(
                f"the rig sends {len(report.position)} positions. Set driver.outputs to match"
            )
        if abs(report.period - self._period) > 1e-4 * self._period:
            raise DriverError(
                f"the rig samples every {report.period / 1e6:g} ms, and the node every "
                f"{self._period / 1e6:g} ms. Give both the same sample rate"
            )
        clocks = {d.STREAMS: ["rig"], d.WAITS: ["lock-step", "node"]}
        fitting = clocks.get(report.flags & (d.STREAMS | d.WAITS), ["node"])
        if self._clock not in fitting:
            raise DriverError(f'this rig needs driver.clock = "{fitting[0]}"')
