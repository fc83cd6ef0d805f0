"""Setting a disabled drive up for a mode. It is done before each enabling, and is never saved."""

from sparse_ilc.drivers.cia402.profile import modes
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.fieldbus import Configurator
from sparse_ilc.drivers.cia402.profile.modes import UnsuitableError
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters

_DEMANDS = {o.FOLLOWING_ERROR, o.POSITION_DEMAND}


def require_suitable(bus: Configurator, drive: Parameters, axis: Axis) -> None:
    """What can be found out without writing to the drive."""
    modes.require_support(drive, axis.mode)
    if not bus.supervision(drive):
        raise UnsuitableError(
            drive, bus.unsupervised, "Nothing would stop it if the node died, so it cannot be used"
        )


def set_up(bus: Configurator, drive: Parameters, axis: Axis, period: float) -> set[Entry]:
    """Returns the objects that the cycle carries."""
    mode = axis.mode
    require_suitable(bus, drive, axis)
    absent = {entry for entry in (*_DEMANDS, o.TORQUE) if drive.get(entry) is None}
    choices = mode.inputs(measures_lag=axis.lag.is_wanted)
    for choice in [each for each in choices if not absent & _DEMANDS & set(each)] or choices[:1]:
        inputs = [entry for entry in choice if entry not in absent]
        mapped = bus.map(drive, mode.outputs, inputs)
        if mapped & _DEMANDS:
            break
    modes.require_mapped(drive, mode, mapped)
    modes.enter(drive, mode, shows_it=not bus.needs_cycle)
    modes.set_period(drive, period, may_be_read_only=bus.tells_period)
    holding = axis.torque(axis.holding_effort)
    if holding and mode.effort not in mapped and not drive.accepts(mode.effort, holding):
        raise UnsuitableError(
            drive,
            f"does not take node.holding_effort as its {o.TORQUE_OFFSET}",
            "Remove that key, and let the drive's own position loop carry the load",
        )
    return mapped


def shortcomings(axis: Axis, mapped: set[Entry]) -> dict[Entry, str]:
    """The optional inputs that the cycle lacks, and what follows from that."""
    found = {}
    if axis.mode.closes_loop and o.TORQUE not in mapped:
        found[o.TORQUE] = "limits.effort does not apply to the drive's own position loop"
    if axis.mode.closes_loop and not (mapped & _DEMANDS or axis.lag.is_given):
        found[o.FOLLOWING_ERROR] = (
            f"the drive's lag cannot be measured, and driver.lag = {axis.lag.cycles} is assumed"
        )
    return found
