"""The cost of a message on CAN: its ISO-TP frames, and their worst-case bus time."""

import math
from dataclasses import dataclass

BLOCK_SIZE = 32  # consecutive frames between two flow controls
FLOW_CONTROL_BYTES = 3
_FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)


@dataclass(frozen=True)
class BusTiming:
    """In bit/s. With a `data_bitrate` the bus is CAN FD."""

    bitrate: int = 500_000
    data_bitrate: int | None = None

    @property
    def frame_bytes(self) -> int:
        return 64 if self.data_bitrate else 8

    def frames(self, size: int) -> list[int]:
        """The length of every frame that carries `size` bytes, flow control included."""
        capacity = self.frame_bytes
        if size <= 7:
            return [size + 1]
        if size <= capacity - 2:
            return [_padded(size + 2)]
        full, last = divmod(size - (capacity - (2 if size <= 4095 else 6)), capacity - 1)
        consecutive = [capacity] * full + [_padded(last + 1)] * (last > 0)
        return [
            capacity,
            *consecutive,
            *[FLOW_CONTROL_BYTES] * math.ceil(len(consecutive) / BLOCK_SIZE),
        ]

    def seconds(self, frames: list[int]) -> float:
        """Bus time for 11-bit ids, with worst-case bit stuffing and the interframe space."""
        if not self.data_bitrate:
            return sum(55 + 10 * length for length in frames) / self.bitrate
        fast = sum(34 + 10 * length + 5 * (length > 16) for length in frames)  # a longer CRC
        return 34 * len(frames) / self.bitrate + fast / self.data_bitrate


def _padded(length: int) -> int:
    return next(allowed for allowed in _FD_LENGTHS if allowed >= length)
