"""`sparse-ilc status`, `stop` and `reset`: they need no session, so they work during a run."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.config.driver import CIA402_DRIVERS
from sparse_ilc.config.link import node_table, operators_address
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.protocol.addresses import Address, parse_address
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Report, Reset, Status, Stop

REPLY_TIMEOUT_SECONDS = 3.0
FINISHING_SECONDS = 15.0


def operate(command: str, target: str, *, as_json: bool) -> None:
    console, file = Console(), None if "://" in target else Table.load(Path(target))
    tell = (lambda _: None) if as_json else console.say
    if command != "status" and file and _has_own_drives(file):
        from sparse_ilc.api.drives.live import reset_drives, stop_drives

        if command == "stop":
            stop_drives(file)
        elif cleared := reset_drives(file):
            tell(f"Cleared: {cleared}")
        report = Report("idle", False, 0, "", "", "")
    else:
        report = _ask(command, operators_address(file) if file else _parsed(target), tell)
    warnings = (report.warnings or "").splitlines()
    values = asdict(report) | {"warnings": warnings, "resetting": bool(report.resetting)}
    console.say(json.dumps(values) if as_json else _as_text(report, warnings))
    if command == "reset" and report.fault_id:
        raise RunError(f"the node has a fault after the reset: {report.detail}")


def _has_own_drives(file: Table) -> bool:
    """Such an experiment's node is gone after each run, but a fault stays in the drive."""
    is_cia402 = file.table("driver", None).values.get("name") in CIA402_DRIVERS
    return is_cia402 and "address" not in node_table(file)


def _ask(command: str, address: Address, tell: Callable[[str], None]) -> Report:
    try:
        with closing(learner_link(address)) as link:
            node = NodeClient(link)
            if command == "stop":
                complaint = "accepted the stop, but is still energised; use the emergency stop"
                return _await(node, node.operate(Stop()), lambda r: r.energised, complaint)
            report = node.operate(Status(), REPLY_TIMEOUT_SECONDS)
            if command == "status" or not report.fault_id:
                return report
            tell(f"Clearing: {report.detail}")
            complaint = "has not finished the reset; look at `sparse-ilc status`"
            return _await(
                node, node.operate(Reset(report.fault_id)), lambda r: r.resetting, complaint
            )
    except (NodeError, LinkError) as error:
        raise RunError(str(error)) from None


def _await(
    node: NodeClient, report: Report, is_busy: Callable[[Report], object], complaint: str
) -> Report:
    deadline = time.monotonic() + FINISHING_SECONDS
    while is_busy(report):
        if time.monotonic() > deadline:
            raise RunError(f"the node {complaint}")
        time.sleep(0.05)
        report = node.operate(Status(), REPLY_TIMEOUT_SECONDS)
    return report


def _as_text(report: Report, warnings: list[str]) -> str:
    lines = [f"State      {report.state}", f"Energised  {'yes' if report.energised else 'no'}"]
    if report.fault_id:
        lines += [
            f"Fault      {report.cause}: {report.detail}",
            "Clear it with `sparse-ilc reset`.",
        ]
    if report.lacking:
        lines.append(f"The loop lacks {report.lacking}")
    return "\n".join([*lines, *(f"Warning: {text}" for text in warnings)])


def _parsed(target: str) -> Address:
    try:
        return parse_address(target)
    except LinkError as error:
        raise InputError(str(error)) from None
