"""The registers of an EtherCAT slave controller that the driver uses, and its states."""

from enum import IntEnum

TYPE, FEATURES, STATION_ADDRESS, STATION_ALIAS = 0x0000, 0x0008, 0x0010, 0x0012
AL_CONTROL, AL_STATUS = 0x0120, 0x0130  # the AL status code follows the status, at 0x0134
WATCHDOG_DIVIDER, WATCHDOG_TIME, WATCHDOG_STATUS = 0x0400, 0x0420, 0x0440
FMMUS, OUTPUTS_SM, INPUTS_SM = 0x0600, 0x0810, 0x0818
MAILBOX_IN_STATUS = 0x080D
SYSTEM_TIME, SYSTEM_TIME_DIFFERENCE = 0x0910, 0x092C
SYNC_ACTIVATION, SYNC0_START, SYNC0_CYCLE = 0x0980, 0x0990, 0x09A0

HAS_DC = 0x04  # in FEATURES
ERROR = 0x10  # in AL_STATUS; in AL_CONTROL it acknowledges the error
STATE_AND_ERROR = 0x1F
MAILBOX_FULL = 0x08
TRIGGERS_WATCHDOG = 0x40  # in a SyncManager's control byte
SYNC0_ON = 0x0300  # in SYNC_ACTIVATION


class State(IntEnum):
    INIT = 1
    PRE_OP = 2
    BOOT = 3
    SAFE_OP = 4
    OP = 8

    def __str__(self) -> str:
        return self.name.replace("_", "-")


def station(position: int) -> int:
    """The address that SOEM gives to the slave at this position, counted from 1."""
    return 0x1000 + position
