"""What a drive can do, found by setting it up as the driver would, without energising it."""

from dataclasses import dataclass

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import setup, survey
from sparse_ilc.drivers.cia402.profile import states as s
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.fieldbus import Configurator
from sparse_ilc.drivers.cia402.profile.lag import Lag
from sparse_ilc.drivers.cia402.profile.modes import MODES, Mode, UnsuitableError
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters
from sparse_ilc.drivers.cia402.profile.survey import Limit

_WITHOUT = {
    o.ABORT_CONNECTION: "the drive cannot be told to stop when it loses the node",
    o.ERROR_CODE: "a fault's cause is known only from its emergency message",
    o.RATED_TORQUE: "driver.rated_effort cannot be checked",
    o.FOLLOWING_ERROR: "the error is computed from the actual position",
    o.SUPPORTED_MODES: "each mode is tried",
}


@dataclass(frozen=True)
class Inspection:
    node: int
    name: str
    problems: dict[Mode, str]  # for every mode; empty if it works
    missing: dict[Entry, str]  # the optional objects, and what follows from their absence
    supervision: str | None  # how it monitors the host
    reaction: str | None  # what it does when the host is lost, if that can be set
    limits: list[Limit]
    rated_torque: int | None
    warnings: list[str]
    lists_modes: bool  # or else their support is inferred

    @property
    def working(self) -> list[Mode]:
        return [mode for mode, problem in self.problems.items() if not problem]


def inspect(
    bus: Configurator, drive: Parameters, axis: Axis, period: float, *, knows_effort: bool
) -> Inspection:
    """The drive must be disabled. Its parameters are left as they were."""
    optional = _WITHOUT | {o.PERIOD_VALUE: bus.without_period}
    problems, missing = {}, {e: text for e, text in optional.items() if drive.get(e) is None}
    for mode in MODES:
        candidate = Axis(axis.node, mode, axis.scaling, Lag(measure=True))
        candidate.holding_effort = axis.holding_effort
        problems[mode], unmapped = _try(bus, drive, candidate, period)
        missing |= unmapped
    with drive.trying_out():
        reaction = survey.choose_reaction(drive)
    return Inspection(
        axis.node,
        drive.name(),
        problems,
        missing,
        bus.supervision(drive),
        reaction,
        survey.read_limits(drive, axis),
        drive.get(o.RATED_TORQUE) or None,
        survey.brake_warnings(drive)
        + survey.rated_torque_warnings(drive, axis) * knows_effort
        + bus.warnings(drive),
        lists_modes=True,
    )


def _try(
    bus: Configurator, drive: Parameters, axis: Axis, period: float
) -> tuple[str, dict[Entry, str]]:
    """What prevents the axis's mode, and the optional objects that its cycle lacks."""
    try:
        with drive.trying_out():
            mapped = setup.set_up(bus, drive, axis, period)
            bus.arm(drive)  # it monitors nothing until the first beat
    except UnsuitableError as error:
        return f"the drive {error.reason}", {}
    except AbortError as error:
        return str(error), {}
    return "", setup.shortcomings(axis, mapped)


def require_disabled(drive: Parameters) -> None:
    if s.is_energised(drive.read(o.STATUSWORD)):
        raise DriverError(
            f"{drive.name()} is energised. End the run or the program that controls it, or disable "
            "it with `sparse-ilc stop`"
        )
