"""The cyclic modes, and setting a drive up for one with the objects that it has."""

import math
from dataclasses import dataclass

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters
from sparse_ilc.drivers.cia402.profile.waiting import wait_until

_NAMES = {
    1: "profile position",
    2: "velocity",
    3: "profile velocity",
    4: "profile torque",
    6: "homing",
    7: "interpolated position",
    8: "cyclic position",
    9: "cyclic velocity",
    10: "cyclic torque",
}
_STATUS = (o.STATUSWORD, o.POSITION)


class UnsuitableError(DriverError):
    """A drive lacks something. `reason` continues a sentence whose subject is the drive."""

    def __init__(self, drive: Parameters, reason: str, fix: str = "") -> None:
        fix = fix or "`sparse-ilc check-drive` shows what this drive can do"
        super().__init__(f"{drive.name()} {reason}. {fix}")
        self.reason = reason


@dataclass(frozen=True)
class Mode:
    name: str  # as in driver.mode
    number: int
    outputs: tuple[Entry, ...]  # to the drive
    feeds_reference: bool = False

    @property
    def closes_loop(self) -> bool:
        return self.name == "position"

    @property
    def effort(self) -> Entry:
        return o.TORQUE_OFFSET if self.closes_loop else o.TARGET_TORQUE

    def inputs(self, *, measures_lag: bool) -> list[tuple[Entry, ...]]:
        """The sets of inputs to try, best first. Only the status and the position are required.

        The drive's own following error needs no lag, but it is the wrong error if the command is in
        the target.
        """
        if not self.closes_loop:
            return [_STATUS]
        demands = [o.FOLLOWING_ERROR] * (measures_lag or not self.feeds_reference)
        demands += [o.POSITION_DEMAND] * measures_lag
        return [(*_STATUS, each, o.TORQUE) for each in demands] or [(*_STATUS, o.TORQUE)]

    @property
    def required(self) -> tuple[Entry, ...]:
        return self.outputs + _STATUS


MODES = (  # in the order of preference
    Mode("position", 8, (o.CONTROLWORD, o.TARGET_POSITION, o.TORQUE_OFFSET)),
    Mode("position", 8, (o.CONTROLWORD, o.TARGET_POSITION), feeds_reference=True),
    Mode("torque", 10, (o.CONTROLWORD, o.TARGET_TORQUE)),
)


def mode_named(name: str, *, feeds_reference: bool = False) -> Mode:
    """In torque mode, the node adds the command to the reference itself."""
    fitting = [mode for mode in MODES if mode.name == name]
    return fitting[-1 if feeds_reference else 0]


def require_support(drive: Parameters, mode: Mode) -> None:
    """A drive that does not list its modes is given the benefit of the doubt."""
    listed = drive.get(o.SUPPORTED_MODES)
    numbers = [number for number in _NAMES if listed and listed >> (number - 1) & 1]
    if not listed or mode.number in numbers:
        return
    if usable := [each.name for each in MODES if each.number in numbers]:
        reason = f"has no {_NAMES[mode.number]} mode"
        raise UnsuitableError(drive, reason, f'Set driver.mode = "{usable[0]}"')
    has = ", ".join(_NAMES[number] for number in numbers) or "its manufacturer's own modes"
    raise UnsuitableError(
        drive,
        f"has neither a cyclic position nor a cyclic torque mode, only {has}",
        "Learning needs a drive that takes a new setpoint in every cycle",
    )


def require_mapped(drive: Parameters, mode: Mode, mapped: set[Entry]) -> None:
    if missing := [entry for entry in mode.required if entry not in mapped]:
        fix = (
            'Add the command to the target position, with feedforward = "reference" under both '
            "[model] and [node]"
        )
        reason = f"cannot exchange {' or '.join(map(str, missing))} in every cycle"
        raise UnsuitableError(drive, reason, fix if missing == [o.TORQUE_OFFSET] else "")


def enter(drive: Parameters, mode: Mode, *, shows_it: bool = True) -> None:
    # Whatever an earlier program left in these would be added to our setpoints.
    for entry in (o.TARGET_TORQUE, o.TORQUE_OFFSET, o.VELOCITY_OFFSET, o.POSITION_OFFSET):
        drive.write_if_present(entry, 0)
    if not drive.accepts(o.MODE, mode.number) or not wait_until(
        lambda: not shows_it or drive.get(o.MODE_DISPLAY) in (None, mode.number), pause=0.005
    ):
        raise UnsuitableError(drive, f"does not enter mode {mode.number}, {_NAMES[mode.number]}")


def set_period(drive: Parameters, period: float, *, may_be_read_only: bool) -> None:
    """Some drives fix the exponent, or the whole period."""
    present = drive.get(o.PERIOD_VALUE)
    if present is None or (may_be_read_only and drive.is_read_only(o.PERIOD_VALUE, present)):
        return
    drive.accepts(o.PERIOD_EXPONENT, period_exponent(period))
    exponent = drive.get(o.PERIOD_EXPONENT)
    value = _period_value(period, -3 if exponent is None else exponent)
    if not value or not drive.accepts(o.PERIOD_VALUE, value):
        raise UnsuitableError(
            drive,
            f"does not accept a period of {1000 * period:g} ms in 0x60C2",
            "Choose a sample_rate that its manual allows",
        )


def period_exponent(period: float) -> int:
    """A period is a byte times a power of ten, preferably in milliseconds."""
    for exponent in (-3, -4, -5, -6, -2):
        if _period_value(period, exponent):
            return exponent
    raise ValueError(
        f"name selects a CiA 402 drive, which cannot represent a period of {1000 * period:g} "
        "ms; choose a sample_rate such as 250, 500 or 1000"
    )


def _period_value(period: float, exponent: int) -> int | None:
    value = period * 10.0**-exponent
    fits = 0 < round(value) < 256 and math.isclose(value, round(value), rel_tol=1e-6)
    return round(value) if fits else None
