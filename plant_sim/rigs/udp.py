"""The rig's side of docs/udp.md. There is no I/O here: datagrams and the time come in."""

import binascii
import math
import secrets
import struct
from enum import IntFlag

import numpy as np

from sparse_ilc.plant_sim.rigs.machine import Machine

Peer = tuple[str, int]
Packet = tuple[Peer, bytes]


class _CommandFlag(IntFlag):
    ENABLE = 1
    RESET = 2


class _ReportFlag(IntFlag):
    ENABLED = 1
    SATURATED = 2
    FAULT = 4
    WATCHDOG = 8
    STREAMS = 16
    WAITS = 32


class UdpRig:
    """`clock` is "rig", "node" or "lock-step"."""

    def __init__(self, machine: Machine, clock: str, watchdog: float) -> None:
        self.machine, self._clock, self._watchdog = machine, clock, watchdog
        self._command, self._report = (
            struct.Struct(f"<4sBBH4I{axes}d")
            for axes in (machine.stage.inputs, machine.stage.outputs)
        )
        self._session = secrets.randbits(30) + 1
        self._sequence, self._tripped, self._fresh = 0, False, False
        self._effort = np.zeros(machine.stage.inputs)
        self._node: Peer = ("", 0)
        self._last_command_at = 0.0

    @property
    def deadline(self) -> float:
        """The latest time at which `advance` must be called."""
        machine = self.machine
        streaming = machine.energised and self._clock == "rig"
        return machine.stepped_at + machine.dt if streaming else math.inf

    def receive(self, packet: Packet, now: float) -> list[Packet]:
        peer, datagram = packet
        body, crc = datagram[:-4], datagram[-4:]
        if struct.pack("<I", binascii.crc32(body)) != crc or body[:5] != b"SILC\x01":
            return []
        # A query is answered whatever its length, so that a node can learn how many axes we have.
        if len(body) == self._command.size:
            *_, flags, session, sequence, _, _ = self._command.unpack(body)[:8]
            if session == self._session and self._execute(flags, sequence, body[24:], peer, now):
                return []
        return [(peer, self._state())]

    def advance(self, now: float) -> list[Packet]:
        machine, reports = self.machine, []
        limit = min(now, self._last_command_at + self._watchdog)
        while self.deadline <= limit:
            machine.step(self._effort, self.deadline, late=not self._fresh)
            self._fresh = False
            reports.append((self._node, self._state()))
        while self._clock == "node" and machine.overdue(limit):
            machine.step(self._effort, machine.stepped_at + machine.dt, late=True)
        if machine.energised and now > limit:
            self._tripped = True
            self._disable(f"the watchdog tripped after {self._watchdog:g} s of silence")
            reports.append((self._node, self._state()))
        return reports

    def _execute(self, flags: int, sequence: int, values: bytes, peer: Peer, now: float) -> bool:
        """Returns whether the answer waits for our next tick."""
        machine, effort = self.machine, np.frombuffer(values, "<f8")
        ahead = (sequence - self._sequence) % 2**32
        if not flags & _CommandFlag.ENABLE:
            if machine.energised or (self._tripped and flags & _CommandFlag.RESET):
                self._tripped = False
                self._disable("the node disabled it")
        elif not machine.energised:
            if not self._tripped:
                self._sequence, self._node, self._last_command_at = sequence, peer, now
                machine.energise(now)
        elif peer != self._node or not np.isfinite(effort).all():
            return True
        elif 0 < ahead < 2**31:
            self._sequence, self._effort, self._last_command_at = sequence, effort, now
            self._fresh = True
            if self._clock == "rig":
                return True
            machine.step(effort, now)
        elif self._clock == "lock-step" and not ahead:
            self._last_command_at = now  # a node in virtual time stands still between trials
        elif self._clock == "rig":
            return True
        return False

    def _disable(self, reason: str) -> None:
        """A new session invalidates every earlier command."""
        self._effort = np.zeros_like(self._effort)
        self._session = self._session % (2**32 - 1) + 1
        self.machine.make_safe(reason)

    def _state(self) -> bytes:
        machine = self.machine
        facts = {
            _ReportFlag.ENABLED: machine.energised,
            _ReportFlag.SATURATED: machine.energised and machine.stage.saturated,
            _ReportFlag.FAULT: self._tripped,
            _ReportFlag.WATCHDOG: self._tripped,
            _ReportFlag.STREAMS: self._clock == "rig",
            _ReportFlag.WAITS: self._clock == "lock-step",
        }
        flags = sum(flag.value for flag, holds in facts.items() if holds)
        counts = self._session, self._sequence, machine.ticks % 2**32, round(machine.dt * 1e9)
        body = self._report.pack(b"SILC", 1, len(machine.reading), flags, *counts, *machine.reading)
        return body + struct.pack("<I", binascii.crc32(body))
