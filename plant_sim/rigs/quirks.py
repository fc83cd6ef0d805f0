"""Behaviours of real drives and fieldbus stacks that a host must cope with."""

from enum import StrEnum


class Quirk(StrEnum):
    SYNC_TIMEOUT = "sync-timeout"  # 0x1006 arms a timeout of 1.5 periods
    DEFERRED_NMT = "deferred-nmt"  # NMT commands act a few milliseconds later
    STOPPED = "nmt-stopped"  # another master has left the drive in NMT Stopped
    NO_RTR = "no-rtr"  # bit 30 of a TPDO's COB-ID cannot be cleared
    LATE_BIT_12 = "late-bit-12"  # the brake opens three cycles after enabling
    SLOW_BRAKE = "slow-brake"  # the brake takes time to close
    CYCLE_ONLY = "cycle-only"  # the controlword and the mode act only in SAFE-OP and OP
    EXIT_FAULT = "exit-fault"  # each exit from OP is a fault, which shows in the next cycle


Quirks = frozenset[Quirk]
_ON_ANY_BUS = [Quirk.LATE_BIT_12, Quirk.SLOW_BRAKE]
CANOPEN_QUIRKS = [Quirk.SYNC_TIMEOUT, Quirk.DEFERRED_NMT, Quirk.STOPPED, Quirk.NO_RTR, *_ON_ANY_BUS]
ETHERCAT_QUIRKS = [*_ON_ANY_BUS, Quirk.CYCLE_ONLY, Quirk.EXIT_FAULT]
