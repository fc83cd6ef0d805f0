"""`sparse-ilc check-drive`: what a CiA 402 drive can do, before it is energised."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

from sparse_ilc.api.drives.from_file import check_file
from sparse_ilc.api.drives.live import check_live
from sparse_ilc.api.drives.result import DriveCheck, mode_text
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.signals import interrupt_once_on_signals
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.drivers.cia402.ethercat import identity
from sparse_ilc.drivers.cia402.ethercat.scan import Slave
from sparse_ilc.drivers.cia402.profile.inspection import Inspection
from sparse_ilc.drivers.cia402.profile.lost_host import Reaction
from sparse_ilc.drivers.cia402.profile.survey import Limit


def check_drive(
    path: Path | None,
    interface: str | None,
    device: str | None,
    *,
    test_watchdog: bool,
    as_json: bool,
) -> None:
    if (path is None) == (interface is None):
        raise InputError("give either a file, or --interface with the name of a network interface")
    is_node_file = path is not None and path.suffix.lower() == ".toml"
    if test_watchdog and not is_node_file:
        need = "a live drive" if path else "the limits"
        raise InputError(
            f"--test-watchdog needs {need}; give a node file instead of {path or '--interface'}"
        )
    if path and not is_node_file:
        result = check_file(path, device)
    elif device is not None:
        raise InputError("--device chooses a drive in an ESI file; leave it out for a live bus")
    else:
        interrupt_once_on_signals()  # so that the drives are left as they were found
        scanned = Table({"driver": {"interface": interface}}, Path("--interface"))
        result = check_live(Table.load(path) if path else scanned, test_watchdog=test_watchdog)
    Console().say(json.dumps(result.as_json()) if as_json else "\n".join(_lines(result)))
    if result.failure:
        raise RunError(result.failure)


def _lines(result: DriveCheck) -> Iterator[str]:
    if result.slaves:
        yield from _slaves(result.slaves)
    for drive in result.drives:
        yield drive.name[0].upper() + drive.name[1:] if result.is_live else drive.name
        yield from _section("Modes", _modes(drive))
        yield from _section("Missing", [f"{e}: {text}" for e, text in drive.missing.items()])
        yield from _section("If the node dies", _supervision(drive, result))
        limits = [_limit(limit, result) for limit in drive.limits]
        yield from _section("Limits in the drive", limits, "none that can be read")
        yield from (f"\nWarning: {text}" for text in drive.warnings)
        yield ""
    yield from (f"Note: {note}" for note in result.notes)
    if result.table:
        yield "\n" * bool(result.notes) + f"Start your node file with:\n\n{result.table}"


def _slaves(slaves: list[Slave]) -> Iterator[str]:
    yield "Slave  " + "".join(f"{key:15}" for key in identity.KEYS) + "Name"
    for slave in slaves:
        numbers = (identity.number_text(key, getattr(slave, key)) for key in identity.KEYS)
        remark = "" if slave.is_drive else " (not a drive)"
        yield f"{slave.position:<7}{''.join(f'{each:15}' for each in numbers)}{slave.name}{remark}"
    yield ""


def _section(title: str, lines: list[str], otherwise: str = "nothing") -> Iterator[str]:
    yield f"\n{title}"
    yield from (f"  {line}" for line in lines or [otherwise])


def _modes(drive: Inspection) -> list[str]:
    if len(problems := set(drive.problems.values())) == 1 and not drive.working:
        return [f"none: {problems.pop()}"]
    proviso = "" if drive.lists_modes else ", if its firmware has this mode"
    return [
        f"no   {mode_text(mode)}: {problem}" if problem else f"yes  {mode_text(mode)}{proviso}"
        for mode, problem in drive.problems.items()
    ]


def _supervision(drive: Inspection, result: DriveCheck) -> list[str]:
    if not drive.supervision:
        return ["Nothing stops the axis: the drive cannot monitor the node."]
    lines = [
        f"The drive notices after about {1000 * result.watchdog:g} ms, through {drive.supervision}."
    ]
    if drive.reaction:
        lines.append(f"It then {drive.reaction} (0x6007).")
    else:
        lines.append("Its reaction cannot be set (0x6007), so its last torque may stay on.")
    tested = [_reaction(each) for each in result.reactions if each.node == drive.node]
    advice = ["To test this, run `check-drive NODE.toml --test-watchdog`."] * bool(drive.working)
    return lines + (tested or advice)


def _reaction(test: Reaction) -> str:
    moved, after = f"The axis moved by {test.travel:.3g}.", f"{1000 * test.seconds:.0f} ms"
    if test.stopped:
        return f"Tested: it was in {test.state} {after} after the node fell silent. {moved}"
    return f"Tested: it was STILL ENABLED {after} after the node fell silent. {moved}"


def _limit(limit: Limit, result: DriveCheck) -> str:
    if limit.is_on_effort:
        text = f"{limit.entry} cuts the effort at {limit.value / 10:g} % of the rated value"
        scale, key = "rated_effort", "effort"
    else:
        text = f"{limit.entry} faults the drive at {limit.value} counts"
        scale, key = "position_step", "following_error"
    if scale not in result.keys:
        return text
    text += f", which is {limit.scaled:.4g}"
    if limit.acts_first and math.isfinite(limit.node_limit):
        text += f", BELOW limits.{key} = {limit.node_limit:g}"
    return text
