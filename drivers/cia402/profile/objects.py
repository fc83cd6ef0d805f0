"""The objects of a drive's dictionary that are the same on every fieldbus."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A tuple, because entries are looked up in every tick, and its hash needs no Python code."""

    name: str
    index: int  # type: ignore[assignment]
    sub: int
    size: int  # in bytes, as the standard gives it
    signed: bool = False

    def __str__(self) -> str:
        return f"{self.name} (0x{self.index:04X}{f':{self.sub}' if self.sub else ''})"


DEVICE_TYPE = Entry("device type", 0x1000, 0, 4)
LATEST_ERROR = Entry("pre-defined error field", 0x1003, 1, 4)
DEVICE_NAME = Entry("device name", 0x1008, 0, 4)
PRODUCT_CODE = Entry("product code", 0x1018, 2, 4)
ABORT_CONNECTION = Entry("abort connection option code", 0x6007, 0, 2, signed=True)
ERROR_CODE = Entry("error code", 0x603F, 0, 2)
CONTROLWORD = Entry("controlword", 0x6040, 0, 2)
STATUSWORD = Entry("statusword", 0x6041, 0, 2)
QUICK_STOP_OPTION = Entry("quick stop option code", 0x605A, 0, 2, signed=True)
DISABLE_OPTION = Entry("disable operation option code", 0x605C, 0, 2, signed=True)
MODE = Entry("modes of operation", 0x6060, 0, 1, signed=True)
MODE_DISPLAY = Entry("modes of operation display", 0x6061, 0, 1, signed=True)
POSITION_DEMAND = Entry("position demand value", 0x6062, 0, 4, signed=True)
POSITION = Entry("position actual value", 0x6064, 0, 4, signed=True)
ERROR_WINDOW = Entry("following error window", 0x6065, 0, 4)
TARGET_TORQUE = Entry("target torque", 0x6071, 0, 2, signed=True)
MAX_TORQUE = Entry("max torque", 0x6072, 0, 2)
MAX_CURRENT = Entry("max current", 0x6073, 0, 2)
RATED_TORQUE = Entry("motor rated torque", 0x6076, 0, 4)
TORQUE = Entry("torque actual value", 0x6077, 0, 2, signed=True)
TARGET_POSITION = Entry("target position", 0x607A, 0, 4, signed=True)
POSITION_OFFSET = Entry("position offset", 0x60B0, 0, 4, signed=True)
VELOCITY_OFFSET = Entry("velocity offset", 0x60B1, 0, 4, signed=True)
TORQUE_OFFSET = Entry("torque offset", 0x60B2, 0, 2, signed=True)
PERIOD_VALUE = Entry("interpolation time period value", 0x60C2, 1, 1)
PERIOD_EXPONENT = Entry("interpolation time index", 0x60C2, 2, 1, signed=True)
POSITIVE_TORQUE_LIMIT = Entry("positive torque limit", 0x60E0, 0, 2)
NEGATIVE_TORQUE_LIMIT = Entry("negative torque limit", 0x60E1, 0, 2)
FOLLOWING_ERROR = Entry("following error actual value", 0x60F4, 0, 4, signed=True)
SUPPORTED_MODES = Entry("supported drive modes", 0x6502, 0, 4)
