"""The result of `check-drive`."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from sparse_ilc.drivers.cia402.ethercat import identity
from sparse_ilc.drivers.cia402.ethercat.scan import Slave
from sparse_ilc.drivers.cia402.profile.inspection import Inspection
from sparse_ilc.drivers.cia402.profile.lost_host import Reaction
from sparse_ilc.drivers.cia402.profile.modes import MODES, Mode
from sparse_ilc.drivers.cia402.profile.survey import Limit
from sparse_ilc.files.toml_text import toml_lines

_TO_FILL_IN = {
    "address": "your bus",
    "node_ids": "as set on the drive",
    "interface": "your network card",
    "slaves": "the drives' positions along the cable, in the order of the axes",
    "position_step": "positions in counts; give the size of one count for your own unit",
    "rated_effort": "efforts in {}; give the rated torque or force for your own unit",
}
_SLAVE_KEYS = ("position", "name", *identity.KEYS, "has_dc", "is_drive")


@dataclass(frozen=True)
class DriveCheck:
    drives: list[Inspection]
    keys: dict[str, Any]  # of [driver], as far as the user has given them
    defaults: dict[str, Any]  # for the driver's name, and the keys that find the drives
    chosen: Mode | None  # by the user's file
    is_live: bool
    watchdog: float
    notes: list[str] = field(default_factory=list)
    reactions: list[Reaction] = field(default_factory=list)
    slaves: list[Slave] = field(default_factory=list)  # all that a scan has found
    mix_up: str = ""  # why the driver would not take them for the axes' drives

    @property
    def working(self) -> list[Mode]:
        return [
            m for m in MODES if self.drives and all(m in drive.working for drive in self.drives)
        ]

    @property
    def failure(self) -> str:
        if self.mix_up or not self.drives:
            return self.mix_up or "none of these slaves answers as a CiA 402 drive"
        for drive in self.drives:
            if not drive.working:
                return f"no mode works with {drive.name}: {drive.problems[MODES[1]]}"
        if not self.working:
            return "no one mode works with all of these drives; give each kind a node of its own"
        if self.chosen and self.chosen not in self.working:
            return f"{mode_text(self.chosen)} does not work here; use the table above"
        if stuck := [str(each.node) for each in self.reactions if not each.stopped]:
            return (
                f"drive {', '.join(stuck)} stayed enabled without its host; set its reaction to "
                "a lost host in the manufacturer's tool"
            )
        return ""

    @property
    def table(self) -> str:
        """The start of a node file; empty if no mode works."""
        if self.mix_up or not self.working:
            return ""
        mode = self.chosen if self.chosen in self.working else self.working[0]
        assert mode
        keys = {**self.defaults, "mode": "", "position_step": 1.0}
        rated = [drive.rated_torque or 0 for drive in self.drives]
        keys["rated_effort"] = [each / 1000 for each in rated] if all(rated) else 1000.0
        keys |= {"rated_torque": rated} if any(rated) else {}
        keys |= self.keys | {"mode": mode.name}
        unit = "N·m" if all(rated) else "thousandths"
        comments = {k: text.format(unit) for k, text in _TO_FILL_IN.items() if k not in self.keys}
        lines = ["[driver]", *toml_lines(keys, comments)]
        if mode.feeds_reference:
            lines += ["", "[node]", 'feedforward = "reference"  # and the same under [model]']
        elif not mode.closes_loop:
            lines += [
                "",
                "# In torque mode, also give your feedback controller as node.controller.",
            ]
        return "\n".join(lines)

    def as_json(self) -> dict[str, Any]:
        return {
            "works": not self.failure,
            "drives": [_drive_json(drive) for drive in self.drives],
            "watchdog_test": [
                asdict(each) | {"state": each.state.strip('"')} for each in self.reactions
            ],
            "slaves": [{key: getattr(each, key) for key in _SLAVE_KEYS} for each in self.slaves],
            "notes": self.notes,
            "table": self.table,
        }


def mode_text(mode: Mode) -> str:
    return (
        f'{mode.name} mode with feedforward = "{_feedforward(mode)}"'
        if mode.closes_loop
        else "torque mode"
    )


def _feedforward(mode: Mode) -> str:
    return "reference" if mode.feeds_reference else "input"


def _drive_json(drive: Inspection) -> dict[str, Any]:
    return {
        "node_id": drive.node,
        "name": drive.name,
        "modes": [
            {"mode": mode.name, "feedforward": _feedforward(mode), "works": not why, "problem": why}
            for mode, why in drive.problems.items()
        ],
        "lists_modes": drive.lists_modes,
        "missing": [{"object": str(e), "consequence": text} for e, text in drive.missing.items()],
        "supervision": drive.supervision,
        "reaction": drive.reaction,
        "limits": [_limit_json(limit) for limit in drive.limits],
        "rated_torque": drive.rated_torque,
        "warnings": drive.warnings,
    }


def _limit_json(limit: Limit) -> dict[str, Any]:
    acts_first = limit.acts_first if math.isfinite(limit.node_limit) else None
    return {"object": str(limit.entry), "value": limit.value, "acts_first": acts_first}
