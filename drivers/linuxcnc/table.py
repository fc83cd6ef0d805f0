"""A feedforward table as the records of a HAL stream. sparse_ilc_table.h is the other end."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.drivers.base import Array

FORMAT = 1
MAX_JOINTS = 9

Record = list[float]  # its first two items are integers


class Use(IntEnum):
    PRODUCTION = 0
    TRIAL = 1
    FIRST_TRIAL = 2  # there is no setpoint to match yet
    REST = 3  # it starts at once, and plays nothing


def records(
    use: Use, setpoint: Array, command: Array, dt: float, *, feeds_reference: bool
) -> list[Record]:
    """The second item of the last record is the table's checksum."""
    rows, joints = command.shape
    settings = FORMAT, int(use), nanoseconds(dt), int(feeds_reference), joints, rows
    values = np.stack([setpoint, command], axis=2).reshape(rows, -1)
    words = values.astype("<f8").view("<u4")
    sums = (words * _odd_numbers(words.shape[1])).sum(axis=1, dtype=np.uint32)
    checksums = np.cumsum(sums * _odd_numbers(rows), dtype=np.uint32).tolist()
    return [
        *([-1 - at, word, *[0.0] * (2 * joints)] for at, word in enumerate(settings)),
        *([row, checksums[row], *each] for row, each in enumerate(values.tolist())),
    ]


def production_table(setpoint: Array, command: Array, dt: float, *, feeds_reference: bool) -> str:
    """The text that LinuxCNC's `halstreamer` loads."""
    lines = [
        "# A learned feedforward for LinuxCNC. Name it as [SPARSE_ILC]TABLE; do not edit it.",
        "# Settings: format, use, period in ns, ADD_TO (1 for command), joints, rows.",
        "# Rows: index, checksum, and then the setpoint and the feedforward of each joint.",
    ]
    table = records(Use.PRODUCTION, setpoint, command, dt, feeds_reference=feeds_reference)
    for index, word, *values in table:
        # A machine with more joints must still read the settings, to say why it refuses them.
        numbers = map(repr, values) if index >= 0 else ["0"] * (2 * MAX_JOINTS)
        lines.append(f"{index} {word} {' '.join(numbers)}")
    return "\n".join([*lines, "# End.", ""])  # a last row that lost its newline is skipped


def nanoseconds(dt: float) -> int:
    return round(dt * 1e9)


def _odd_numbers(count: int) -> NDArray[np.uint32]:
    return np.arange(1, 2 * count, 2, dtype=np.uint32)
