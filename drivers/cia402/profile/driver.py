"""CiA 402 drives as a driver, on any fieldbus.

No parameter is read or written during a tick. Each drive monitors the host, so that it stops if the
node dies or stalls.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import Array, Driver, DriverError, Sample
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import power, setup, survey, waiting
from sparse_ilc.drivers.cia402.profile import states as s
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.error_codes import error_text
from sparse_ilc.drivers.cia402.profile.fieldbus import Fieldbus
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters
from sparse_ilc.drivers.cia402.profile.restarts import RESTARTED, record_path

# `sparse-ilc rig` gives this as its product code, or in an object beyond any real dictionary.
EMULATED = int.from_bytes(b"SILC", "little")
_EMULATOR = Entry("emulator", 0xFFFF, 0, 4)


class ProfileDriver(Driver):
    def __init__(
        self,
        bus: Fieldbus,
        axes: Sequence[Axis],
        period: float,
        *,
        own_clock: bool,
        quick_stop: float,
        disable_timeout: float,
        record_restarts: bool,
    ) -> None:
        self.bus, self.axes, self.period, self.own_clock = bus, axes, period, own_clock
        self.paces, self.bus_delay_ticks = bus.paces, bus.delay
        self._quick_stop = options.seconds(quick_stop, "quick_stop", 0, 3)
        self._disable_timeout = options.seconds(disable_timeout, "disable_timeout", 0, 3)
        self._record_restarts = options.flag(record_restarts, "record_restarts")
        mode, self._lag, self.lag = axes[0].mode, axes[0].lag, axes[0].lag.cycles
        self.inputs = self.outputs = len(axes)
        self.closes_loop = mode.closes_loop
        self.resolution = np.array([abs(axis.scaling.position_step) for axis in axes])
        if mode.feeds_reference:
            self.command_step = self.resolution
        elif mode.closes_loop:
            self.command_step = np.array([axis.scaling.rated_effort / 1000 for axis in axes])
        self._power = power.PowerSequence(bus, axes, period * (own_clock and not bus.paces))
        self._reported: set[int] = set()  # drives whose fault an operator has been shown
        self._warnings: dict[int, list[str]] = {}
        self._energised: set[int] = set()  # by somebody else, when the node connected
        self._is_disable_unfinished = False
        self._is_open = self._is_surveyed = self._cycling = self._enabled = False

    def adopt_limits(self, effort: Array, following_error: Array, holding_effort: Array) -> None:
        rows = zip(effort.tolist(), following_error.tolist(), holding_effort.tolist(), strict=True)
        for axis, row in zip(self.axes, rows, strict=True):
            axis.effort_limit, axis.error_limit, axis.holding_effort = row

    def standing_warnings(self) -> list[str]:
        warnings = []
        for axis in self.axes:
            warnings += self._warnings.get(axis.node, [])
            if axis.node in self._energised:
                warnings.append(
                    f"Drive {axis.node} was found energised, by another program or by a node that "
                    "died. `sparse-ilc stop` disables it."
                )
            if reason := axis.restarts.blind_spot:
                warnings.append(
                    f"A restart of drive {axis.node} may go unnoticed, because {reason}. Home the "
                    "axis after every loss of power."
                )
            if code := axis.cleared_code:
                warnings.append(
                    f"Drive {axis.node} had {error_text(code)} after the test of its watchdog. "
                    "That was cleared."
                )
            if code := axis.warning_code:
                warnings.append(f"Drive {axis.node} has warned of {error_text(code)}.")
        return warnings

    def connect(self) -> None:
        """It raises only if a drive cannot be reached, as `safe_output` may have to follow."""
        self.bus.open(self.axes)
        self._is_open, self._is_surveyed = True, False
        location = self.bus.location() if self._record_restarts else None
        for axis in self.axes:
            drive = identified(self.bus, axis.node)
            if not self.own_clock and not is_emulated(drive):
                raise DriverError(
                    f"drive {axis.node} is not emulated, so it cannot run in lock-step; set "
                    'driver.clock = "node"'
                )
            path = record_path(location.name, axis.node) if location else None
            axis.restarts.begin(path, location.instance if location else "")
            if s.is_energised(drive.read(o.STATUSWORD)):  # its watchdog must stay as it is
                self._energised.add(axis.node)
                axis.restarts.verify(drive, self.bus.marker(drive))
            else:
                self._disarm_and_mark(drive, axis)
            axis.restarts.save()

    def idle(self) -> None:
        self.bus.poll()
        self._report_restarts()
        if self._enabled:  # a node in virtual time is idle between its moves
            self._report({axis: axis.silence for axis in self.axes})
            return
        may_have_fault = any(axis.problem or axis.is_disabling for axis in self.axes)
        if not self._is_surveyed:
            self._is_surveyed = may_have_fault = True
            for drive, axis in zip(self._drives(), self.axes, strict=True):
                setup.require_suitable(self.bus, drive, axis)
                self._survey(drive, axis)
        if may_have_fault:
            self._report_faults(self._drives())

    def enable(self) -> Array:
        self._disable_by_parameters(self._disable_timeout)
        self._report_restarts()
        drives = self._drives()
        self._report_faults(drives)
        upset = self._set_all_up(drives)
        self._cycling = True
        self._power.enable(self._check, upset)
        self._enabled = True
        return np.array([axis.position for axis in self.axes])

    def exchange(self, effort: Array, setpoint: Array) -> Sample:
        if not self._enabled:
            raise DriverError("an effort was sent to drives that are not enabled")
        axes = self.axes
        for axis, position, each in zip(axes, setpoint.tolist(), effort.tolist(), strict=True):
            axis.command(s.ENABLE_OPERATION, position, each)
        missed = self.bus.cycle()
        saturated = False
        for axis in axes:
            if not axis.runs_well:
                self._check()
                saturated = any(each.status & s.LIMITING for each in axes)
                break
        positions = np.array([axis.position for axis in axes], float)
        if not self.closes_loop:
            return Sample(positions, saturated, missed)
        if self._lag.is_measuring:
            for axis in axes:
                axis.measure_lag()
            self.lag = self._lag.cycles
        error = np.array([axis.error for axis in axes], float)
        total = np.array([axis.effort for axis in axes], float)
        return Sample(positions, saturated, missed, error, total)

    def safe_output(self) -> None:
        if not self._is_open:
            return
        seconds = self._quick_stop or self._disable_timeout
        deadline, was_cycling = waiting.now() + seconds, self._cycling
        self._cycling = self._enabled = False
        if was_cycling:  # one cycle reaches all drives at once
            with suppress(DriverError):
                self._power.disable(seconds, quick_stop=bool(self._quick_stop))
        self._disable_by_parameters(deadline - waiting.now())

    def clear_fault(self) -> None:
        if self._is_disable_unfinished:
            try:
                self._disable_by_parameters(0.0 if self.bus.needs_cycle else self._disable_timeout)
            except DriverError:
                if not self.bus.needs_cycle:
                    raise
                self._reset_in_cycle(set())
        drives = self._drives()
        for drive, axis in zip(drives, self.axes, strict=True):
            axis.restarts.verify(drive, self.bus.marker(drive))
            if axis.restarts.acknowledge():
                axis.forget_turns()
                axis.restarts.save()
            axis.warning_code = 0
        if faulted := [drive for drive in drives if drive.node in self._reported]:
            needs_cycle = self.bus.needs_cycle
            power.reset_faults(
                faulted, power.LEAST_PATIENCE if needs_cycle else waiting.TRANSITION_SECONDS
            )
            left = {drive.node for drive in faulted if s.has_fault(drive.read(o.STATUSWORD))}
            if left and needs_cycle:
                self._reset_in_cycle(left)
            self._reported.clear()
            self._report_faults(drives, only={drive.node for drive in faulted}, prefix="still ")
        self._report_restarts()

    def close(self) -> None:
        if self._is_open:
            self.bus.close()
        self._is_open = self._cycling = self._enabled = False

    def present_faults(self) -> str:
        """Describe the drives' faults, which `clear_fault` may then clear."""
        try:
            self._report_faults(self._drives())
        except DriverError as error:
            if self._reported:
                return str(error)
            raise
        return ""

    def _drives(self) -> list[Parameters]:
        return [self.bus.reach(axis.node) for axis in self.axes]

    def _reset_in_cycle(self, nodes: set[int]) -> None:
        """For drives that ignore the controlword outside it."""
        try:
            self._power.reset(nodes, self._set_all_up(self._drives()))
        finally:
            self._disable_by_parameters(self._disable_timeout)

    def _set_all_up(self, drives: Sequence[Parameters]) -> set[int]:
        """Returns those that are upset."""
        for drive, axis in zip(drives, self.axes, strict=True):
            self._set_up(drive, axis)
        return {drive.node for drive in drives if self.bus.needs_cycle and power.is_upset(drive)}

    def _set_up(self, drive: Parameters, axis: Axis) -> None:
        mapped = setup.set_up(self.bus, drive, axis, self.period)
        self._survey(drive, axis)
        self._warnings[axis.node] += [
            f"Drive {axis.node} does not send its {entry}, so {text}."
            for entry, text in setup.shortcomings(axis, mapped).items()
        ]
        axis.restarts.verify(drive, self.bus.marker(drive))
        self.bus.arm(drive)
        axis.restarts.adopt(drive, self.bus.marker(drive))
        axis.restarts.save()
        axis.stays_in_quick_stop = (drive.get(o.QUICK_STOP_OPTION) or 0) >= 5
        axis.start_at(drive.read(o.POSITION))

    def _survey(self, drive: Parameters, axis: Axis) -> None:
        warnings = [] if survey.choose_reaction(drive) else [survey.no_reaction_warning(axis.node)]
        warnings += survey.brake_warnings(drive) if axis.holding_effort else []
        warnings += survey.limit_warnings(drive, axis) + survey.rated_torque_warnings(drive, axis)
        self._warnings[axis.node] = warnings + self.bus.warnings(drive)

    def _disable_by_parameters(self, seconds: float) -> None:
        """This works whatever the cycle holds. Where it fails, the drive's watchdog trips."""
        deadline, reached, failures = waiting.now() + seconds, [], []
        self._is_disable_unfinished = True
        for axis in self.axes:
            try:
                drive = self.bus.reach(axis.node)
                power.begin_disabling(drive, axis)
                reached.append((drive, axis))
            except DriverError as failure:
                failures.append(failure)
        for drive, axis in reached:
            try:
                power.finish_disabling(drive, axis, deadline)
                self._disarm_and_mark(drive, axis)
            except DriverError as failure:
                failures.append(failure)
        self.bus.fall_silent()
        for axis in self.axes:
            axis.restarts.save()
        if failures:
            raise failures[0]
        self._is_disable_unfinished = False

    def _disarm_and_mark(self, drive: Parameters, axis: Axis) -> None:
        self._energised.discard(axis.node)
        self.bus.disarm(drive)
        axis.restarts.mark(drive, self.bus.marker(drive))

    def _report_faults(
        self, drives: Iterable[Parameters], only: set[int] | None = None, prefix: str = ""
    ) -> None:
        problems = {}
        for drive, axis in zip(drives, self.axes, strict=True):
            had_problem, axis.problem, axis.is_disabling = bool(axis.problem), "", False
            axis.status = drive.read(o.STATUSWORD)
            if not axis.faulted:
                axis.warning_code = axis.error_code if had_problem else axis.warning_code
                axis.error_code = 0
            elif only is None or axis.node in only:
                code = drive.get(o.ERROR_CODE) or axis.error_code or drive.get(o.LATEST_ERROR) or 0
                axis.error_code = code & 0xFFFF
                problems[axis] = prefix + axis.fault_text()
        self._report(problems)

    def _report_restarts(self) -> None:
        restarted = [axis for axis in self.axes if axis.restarts.has_restarted]
        try:
            self._report(dict.fromkeys(restarted, RESTARTED))
        finally:
            for axis in restarted:
                axis.restarts.save()

    def _check(self) -> None:
        self._report({axis: axis.diagnose(enabled=self._enabled) for axis in self.axes})

    def _report(self, problems: dict[Axis, str]) -> None:
        if not any(problems.values()):
            return
        for axis, text in problems.items():
            if text == RESTARTED:
                axis.restarts.on_reported()
            elif text and axis.faulted:
                self._reported.add(axis.node)
        raise DriverError(
            "; ".join(f"drive {axis.node} {text}" for axis, text in problems.items() if text)
        )


def is_emulated(drive: Parameters) -> bool:
    return EMULATED in map(drive.get, (o.PRODUCT_CODE, _EMULATOR))


def identified(bus: Fieldbus, node: int) -> Parameters:
    """Some drives give a wrong device type, so a statusword is what counts."""
    drive = bus.reach(node)
    if drive.get(o.STATUSWORD) is None:
        raise DriverError(f"node {node} is not a CiA 402 drive. Check driver.{bus.nodes_key}")
    return drive
