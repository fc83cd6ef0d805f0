"""Behaviours of real drives and CANopen stacks that a host must cope with."""

from enum import StrEnum


class Quirk(StrEnum):
    SYNC_TIMEOUT = "sync-timeout"  # 0x1006 arms a timeout of 1.5 periods
    DEFERRED_NMT = "deferred-nmt"  # NMT commands act a few milliseconds later
    STOPPED = "nmt-stopped"  # another master has left the drive in NMT Stopped
    NO_RTR = "no-rtr"  # bit 30 of a TPDO's COB-ID cannot be cleared
    LATE_BIT_12 = "late-bit-12"  # the brake opens three cycles after enabling
    SLOW_BRAKE = "slow-brake"  # the brake takes time to close


Quirks = frozenset[Quirk]
PROFILE_QUIRKS = [Quirk.LATE_BIT_12, Quirk.SLOW_BRAKE]  # those that do not depend on CAN
