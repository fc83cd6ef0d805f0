"""The objects, states and codes of CiA 301 and CiA 402 that the driver uses."""

import struct
from dataclasses import dataclass
from enum import Enum


@dataclass(frozen=True)
class Entry:
    name: str
    index: int
    sub: int
    format: str  # of `struct`

    @property
    def mapped(self) -> int:
        """The value that refers to this object in a PDO mapping."""
        return self.index << 16 | self.sub << 8 | 8 * struct.calcsize(f"<{self.format}")

    def __str__(self) -> str:
        return f"{self.name} (0x{self.index:04X}:{self.sub})"


DEVICE_TYPE = Entry("device type", 0x1000, 0, "I")
CYCLE_PERIOD = Entry("communication cycle period", 0x1006, 0, "I")
CONSUMER_HEARTBEAT = Entry("consumer heartbeat time", 0x1016, 1, "I")
PRODUCER_HEARTBEAT = Entry("producer heartbeat time", 0x1017, 0, "H")
PRODUCT_CODE = Entry("product code", 0x1018, 2, "I")
ABORT_CONNECTION = Entry("abort connection option code", 0x6007, 0, "h")
ERROR_CODE = Entry("error code", 0x603F, 0, "H")
CONTROLWORD = Entry("controlword", 0x6040, 0, "H")
STATUSWORD = Entry("statusword", 0x6041, 0, "H")
MODE = Entry("modes of operation", 0x6060, 0, "b")
MODE_DISPLAY = Entry("modes of operation display", 0x6061, 0, "b")
POSITION = Entry("position actual value", 0x6064, 0, "i")
TARGET_TORQUE = Entry("target torque", 0x6071, 0, "h")
TORQUE = Entry("torque actual value", 0x6077, 0, "h")
TARGET_POSITION = Entry("target position", 0x607A, 0, "i")
POSITION_OFFSET = Entry("position offset", 0x60B0, 0, "i")
VELOCITY_OFFSET = Entry("velocity offset", 0x60B1, 0, "i")
TORQUE_OFFSET = Entry("torque offset", 0x60B2, 0, "h")
PERIOD_VALUE = Entry("interpolation time period value", 0x60C2, 1, "B")
PERIOD_EXPONENT = Entry("interpolation time index", 0x60C2, 2, "b")
FOLLOWING_ERROR = Entry("following error actual value", 0x60F4, 0, "i")

# COB-ID bases, to which a node id is added.
NMT, SYNC, EMERGENCY, SDO_REPLY, SDO_REQUEST, HEARTBEAT = 0x000, 0x080, 0x080, 0x580, 0x600, 0x700
RPDO_IDS, TPDO_IDS = (0x200, 0x300, 0x400, 0x500), (0x180, 0x280, 0x380, 0x480)
NMT_START, NMT_PRE_OPERATIONAL = 0x01, 0x80  # never a reset: on many drives that clears faults
BOOTED, OPERATIONAL = 0x00, 0x05  # in a heartbeat

DISABLE_VOLTAGE, QUICK_STOP, SHUTDOWN, SWITCH_ON, ENABLE_OPERATION = 0x00, 0x02, 0x06, 0x07, 0x0F
FAULT_RESET = 0x80
LIMITING, FOLLOWING = 1 << 11, 1 << 12


class State(Enum):
    """The statusword's mask and value."""

    NOT_READY = 0x4F, 0x00
    SWITCH_ON_DISABLED = 0x4F, 0x40
    READY_TO_SWITCH_ON = 0x6F, 0x21
    SWITCHED_ON = 0x6F, 0x23
    OPERATION_ENABLED = 0x6F, 0x27
    QUICK_STOP_ACTIVE = 0x6F, 0x07
    FAULT_REACTION = 0x4F, 0x0F
    FAULT = 0x4F, 0x08

    def __init__(self, mask: int, pattern: int) -> None:
        self._mask, self._pattern = mask, pattern

    def holds(self, statusword: int) -> bool:
        return statusword & self._mask == self._pattern


def has_fault(statusword: int) -> bool:
    return bool(statusword & 0x08)


def state_name(statusword: int) -> str:
    names = [state.name.lower().replace("_", " ") for state in State if state.holds(statusword)]
    return f'"{names[0]}"' if names else f"0x{statusword:04X}"


# Keyed by a code's leading hexadecimal digits; the longest match is used.
_ERRORS = {
    "2": "current",
    "3": "voltage",
    "4": "temperature",
    "5": "the drive's hardware",
    "6": "the drive's software",
    "632": "a parameter",
    "7": "the motor or a sensor",
    "73": "a sensor",
    "81": "communication",
    "811": "CAN frames were lost",
    "813": "the host's heartbeat was lost; a node probably died or stalled while it was enabled",
    "82": "the protocol",
    "8611": "following error",
    "87": "synchronisation",
    "9": "an external input",
}


def error_text(code: int) -> str:
    digits = f"{code:04X}"
    known = [_ERRORS[digits[:length]] for length in (4, 3, 2, 1) if digits[:length] in _ERRORS]
    return f"error 0x{digits} ({known[0] if known else 'see its manual'})"
