"""The cyclic frame: all outputs, all inputs, each drive's AL status, and the reference clock.

Outputs and inputs have a datagram each, which every slave controller supports. The AL status is
there because some drives that have left OP still count in the working counter.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sparse_ilc.drivers.cia402.ethercat import al_states, clocks, frames
from sparse_ilc.drivers.cia402.ethercat import registers as r
from sparse_ilc.drivers.cia402.ethercat.al_states import Status
from sparse_ilc.drivers.cia402.ethercat.eeprom import SyncManager
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.mapping import Field, entries_of, struct_format
from sparse_ilc.drivers.cia402.profile.objects import Entry

_READS, _WRITES = 1, 2  # the type of an FMMU
_OUTPUTS_AT = frames.FRAME_HEADER + frames.DATAGRAM_HEADER
_SKIP = f"{frames.DATAGRAM_HEADER}x"


@dataclass(frozen=True)
class MappedDrive:
    axis: Axis
    sync_managers: tuple[SyncManager, ...]
    outputs: list[Field]
    inputs: list[Field]


def _size(fields: Sequence[Field]) -> int:
    return sum(size for _, size in fields)


class ProcessImage:
    """`reference` is the position of the reference clock, if there is one."""

    def __init__(self, drives: Sequence[MappedDrive], reference: int | None) -> None:
        self._drives, self.reference = drives, reference
        outputs = [field for drive in drives for field in drive.outputs]
        inputs = [field for drive in drives for field in drive.inputs]
        self._output_bytes, input_bytes = _size(outputs), _size(inputs)
        datagrams = [
            frames.Datagram(frames.LWR, 0, bytes(self._output_bytes)),
            frames.Datagram(frames.LRD, self._output_bytes, bytes(input_bytes)),
            *(al_states.status_request(drive.axis.node) for drive in drives),
        ]
        self.frame = frames.pack(
            datagrams + [clocks.time_distribution(reference or 0)] * bool(reference)
        )
        self.frame_without_time = frames.pack(datagrams)
        self._sources: list[tuple[dict[Any, int], Entry | bytes, int | bytes]] = [
            (drive.axis.outputs, content, 0 if isinstance(content, Entry) else content)
            for drive in drives
            for content, _ in drive.outputs
        ]
        self._targets = [(d.axis, entry) for d in drives for entry in entries_of(d.inputs)]
        self._outputs = struct.Struct("<" + struct_format(outputs, "s"))
        inputs_at = _OUTPUTS_AT + self._output_bytes + frames.COUNTER + frames.DATAGRAM_HEADER
        self._inputs = struct.Struct(f"<{inputs_at}x{struct_format(inputs)}")
        counters = f"<{_OUTPUTS_AT + self._output_bytes}xH{_SKIP}{input_bytes}xH"
        self._checks = struct.Struct(counters + f"{_SKIP}B3xHH" * len(drives))
        self._time = struct.Struct(f"<{self._checks.size}x{_SKIP}Q") if reference else None
        self._healthy = (len(drives),) * 2 + (r.State.OP.value, 0, 1) * len(drives)

    def configuration(self) -> list[list[frames.Datagram]]:
        """For each drive, the writes that put its two SyncManagers into the image."""
        writes, output_at, input_at = [], 0, self._output_bytes
        for drive in self._drives:
            position, (outputs, inputs) = drive.axis.node, drive.sync_managers
            outputs = outputs._replace(control=outputs.control | r.TRIGGERS_WATCHDOG)
            written, read = _size(drive.outputs), _size(drive.inputs)
            writes.append(
                [
                    frames.write(position, r.OUTPUTS_SM, "8x"),  # it cannot change while it is on
                    frames.write(position, r.INPUTS_SM, "8x"),
                    _sync_manager(position, r.OUTPUTS_SM, outputs, written),
                    _sync_manager(position, r.INPUTS_SM, inputs, read),
                    _fmmu(position, 0, output_at, written, outputs.start, _WRITES),
                    _fmmu(position, 1, input_at, read, inputs.start, _READS),
                ]
            )
            output_at, input_at = output_at + written, input_at + read
        return writes

    def pack(self, frame: bytearray) -> None:
        values = [source.get(key, default) for source, key, default in self._sources]
        self._outputs.pack_into(frame, _OUTPUTS_AT, *values)

    def is_healthy(self, reply: bytes) -> bool:
        """If not, `statuses` and `counters` say whether anything is really wrong."""
        return self._checks.unpack_from(reply) == self._healthy

    def counters(self, reply: bytes) -> tuple[int, ...]:
        """The number of drives that took outputs, and that gave inputs."""
        return self._checks.unpack_from(reply)[:2]

    def statuses(self, reply: bytes) -> list[Status | None]:
        rows = zip(*[iter(self._checks.unpack_from(reply)[2:])] * 3, strict=True)
        return [Status.of(code << 32 | status) if count else None for status, code, count in rows]

    def system_time(self, reply: bytes) -> int | None:
        """0 if the reference clock did not fill it in. The other slaves count all the same."""
        return self._time.unpack_from(reply)[0] if self._time else None

    def unpack(self, reply: bytes) -> None:
        """A silent drive has not filled in its part."""
        for (axis, entry), value in zip(
            self._targets, self._inputs.unpack_from(reply), strict=True
        ):
            if not axis.silence:
                axis.inputs[entry] = value
        for drive in self._drives:
            if not drive.axis.silence:
                drive.axis.on_inputs()


def _sync_manager(position: int, register: int, manager: SyncManager, size: int) -> frames.Datagram:
    return frames.write(position, register, "HHBxBx", manager.start, size, manager.control, 1)


def _fmmu(position: int, number: int, at: int, size: int, start: int, kind: int) -> frames.Datagram:
    return frames.write(position, r.FMMUS + 16 * number, "IHxBHxBB3x", at, size, 7, start, kind, 1)
