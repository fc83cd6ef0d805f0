"""What an operator should know about a drive: its limits, and its reaction to a lost host."""

import math
from dataclasses import dataclass

from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters

EFFORT_LIMITS = (o.MAX_TORQUE, o.MAX_CURRENT, o.POSITIVE_TORQUE_LIMIT, o.NEGATIVE_TORQUE_LIMIT)
# The values of 0x6007, in the order of preference. A fault latches, and so is reported later.
REACTIONS = {1: "raises a fault", 3: "makes a quick stop", 2: "removes its voltage"}
NO_WINDOW = 2**32 - 1
RATED_TOLERANCE = 0.02


@dataclass(frozen=True)
class Limit:
    """A limit in the drive. `value` is in the drive's units, and `scaled` in the user's."""

    entry: Entry
    value: int
    scaled: float
    node_limit: float  # the corresponding key of [limits]

    @property
    def is_on_effort(self) -> bool:
        return self.entry != o.ERROR_WINDOW

    @property
    def acts_first(self) -> bool:
        """Where the node has no limit, only one below the rated effort is a surprise."""
        if math.isinf(self.node_limit):
            return self.is_on_effort and self.value < 1000
        return self.scaled < self.node_limit * (1 - 1e-9)


def effort_limit(axis: Axis, entry: Entry, value: int) -> Limit:
    return Limit(entry, value, value * axis.scaling.rated_effort / 1000, axis.effort_limit)


def read_limits(drive: Parameters, axis: Axis) -> list[Limit]:
    values = {entry: drive.get(entry) for entry in EFFORT_LIMITS}
    limits = [effort_limit(axis, entry, v) for entry, v in values.items() if v is not None]
    window = drive.get(o.ERROR_WINDOW) if axis.mode.closes_loop else None
    if window and window != NO_WINDOW:  # many drives take 0 as "off" too
        scaled = window * abs(axis.scaling.position_step)
        limits.append(Limit(o.ERROR_WINDOW, window, scaled, axis.error_limit))
    return limits


def choose_reaction(drive: Parameters) -> str | None:
    """Tell the drive to stop when it loses the host. Returns what it will do, if that is known."""
    for code, reaction in REACTIONS.items():
        if drive.accepts(o.ABORT_CONNECTION, code):
            return reaction
    return None


def no_reaction_warning(node: int) -> str:
    return (
        f"Drive {node} cannot be told to stop when it loses the node, because it has no usable "
        f"{o.ABORT_CONNECTION}. Its last torque may stay on. Test what it does with "
        "`sparse-ilc check-drive NODE.toml --test-watchdog`."
    )


def limit_warnings(drive: Parameters, axis: Axis) -> list[str]:
    warnings = []
    for limit in read_limits(drive, axis):
        if limit.acts_first and limit.is_on_effort:
            warnings.append(
                f"Drive {axis.node} cuts the effort at {limit.scaled:.4g}, below limits.effort = "
                f"{limit.node_limit:.4g}, because its {limit.entry} is {limit.value / 10:g} % of "
                "the rated value. Raise that in the drive, or lower limits.effort."
            )
        elif limit.acts_first:
            warnings.append(
                f"Drive {axis.node} may fault at an error of {limit.scaled:.4g}, below "
                f"limits.following_error = {limit.node_limit:.4g}, because its {limit.entry} is "
                f"{limit.value}. Raise that in the drive, or lower limits.following_error."
            )
    return warnings


def rated_torque_warnings(drive: Parameters, axis: Axis) -> list[str]:
    scaling, rated = axis.scaling, drive.get(o.RATED_TORQUE)
    expected = scaling.rated_torque or 1000 * scaling.rated_effort
    if not rated or abs(rated - expected) <= max(RATED_TOLERANCE * expected, 1):
        return []
    return [
        f"Drive {axis.node} takes torques in thousandths of its {o.RATED_TORQUE}, which is {rated} "
        f"mN·m, but the driver expects {expected:.6g}. Check that driver.rated_effort = "
        f"{scaling.rated_effort:g} is that torque in your unit, and confirm it with "
        f"driver.rated_torque = {rated}."
    ]


def brake_warnings(drive: Parameters) -> list[str]:
    if drive.get(o.DISABLE_OPTION) != 0:
        return []
    return [
        f"Drive {drive.node} may release a load before its brake has closed, because its "
        f"{o.DISABLE_OPTION} is 0. For a vertical axis, set that to 1."
    ]
