"""The power state machine of CiA 402."""

from enum import IntEnum, auto


class Power(IntEnum):
    """Each value is the state's bits in the statusword."""

    SWITCH_ON_DISABLED = 0x40
    READY_TO_SWITCH_ON = 0x21
    SWITCHED_ON = 0x33
    OPERATION_ENABLED = 0x37
    QUICK_STOP_ACTIVE = 0x17
    FAULT = 0x08

    @property
    def drives_motor(self) -> bool:
        return self in (Power.OPERATION_ENABLED, Power.QUICK_STOP_ACTIVE)


class Command(IntEnum):
    DISABLE_VOLTAGE = auto()
    QUICK_STOP = auto()
    SHUTDOWN = auto()
    SWITCH_ON = auto()  # also "disable operation"
    ENABLE_OPERATION = auto()

    @classmethod
    def of(cls, controlword: int) -> "Command":
        """The first bit that is low decides: enable voltage, quick stop, switch on, operate."""
        for command, bit in zip(cls, (2, 4, 1, 8), strict=False):
            if not controlword & bit:
                return command
        return cls.ENABLE_OPERATION


_OFF, _READY, _ON, _ENABLED, _STOPPING, _FAULT = Power
# A row for each state, a column for each command. None is a transition that does not exist.
_TRANSITIONS: dict[Power, tuple[Power | None, ...]] = {
    _OFF: (_OFF, _OFF, _READY, None, None),
    _READY: (_OFF, _OFF, _READY, _ON, _ENABLED),
    _ON: (_OFF, _OFF, _READY, _ON, _ENABLED),
    _ENABLED: (_OFF, _STOPPING, _READY, _ON, _ENABLED),
    _STOPPING: (_OFF, _STOPPING, None, None, None),
    _FAULT: (_FAULT, _FAULT, None, None, None),
}


def after(state: Power, controlword: int, before: int) -> Power | None:
    """`before` is the last controlword: only a rising bit 7 resets a fault."""
    if controlword & 0x80:
        return _OFF if state is _FAULT and not before & 0x80 else state
    return _TRANSITIONS[state][Command.of(controlword) - 1]
