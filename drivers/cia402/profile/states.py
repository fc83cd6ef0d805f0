"""The power state machine: controlwords, and the meaning of a statusword."""

from enum import Enum

DISABLE_VOLTAGE, QUICK_STOP, SHUTDOWN, SWITCH_ON, ENABLE_OPERATION = 0x00, 0x02, 0x06, 0x07, 0x0F
DISABLE_OPERATION = SWITCH_ON  # from "ready to switch on", the same word switches a drive on
FAULT_RESET = 0x80
LIMITING, FOLLOWING = 1 << 11, 1 << 12
RUNNING_MASK, RUNNING = 0x6F | LIMITING | FOLLOWING, 0x27 | FOLLOWING  # enabled, and not limited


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


def is_energised(statusword: int) -> bool:
    """Operation enabled, quick stop active, or fault reaction active."""
    return statusword & 0x47 == 0x07


def is_disabled(statusword: int) -> bool:
    """Some EtherCAT drives are "not ready" whenever the cycle is not running."""
    return any(
        state.holds(statusword)
        for state in (State.NOT_READY, State.SWITCH_ON_DISABLED, State.FAULT)
    )


def state_name(statusword: int) -> str:
    names = [state.name.lower().replace("_", " ") for state in State if state.holds(statusword)]
    return f'"{names[0]}"' if names else f"0x{statusword:04X}"
