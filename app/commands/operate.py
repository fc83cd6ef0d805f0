"""`sparse-ilc status`, `stop` and `reset`: they need no session, so they work during a run."""

import json
import time
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.config.link import learners_address, nodes_own_address, with_a_port
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.protocol.addresses import Address, TcpAddress, parse_address
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Report, Reset, Status, Stop

REPLY_TIMEOUT_SECONDS = 3.0
BRAKING_SECONDS = 15.0


def operate(command: str, target: str, *, as_json: bool) -> None:
    address, console = _address_of(target), Console()
    try:
        with closing(learner_link(address)) as link:
            node = NodeClient(link)
            report = (
                _stop(node) if command == "stop" else node.operate(Status(), REPLY_TIMEOUT_SECONDS)
            )
            if command == "reset" and report.fault_id:
                if not as_json:
                    console.say(f"Clearing: {report.detail}")
                report = node.operate(Reset(report.fault_id))
    except (NodeError, LinkError) as error:
        raise RunError(str(error)) from None
    console.say(json.dumps(asdict(report)) if as_json else _as_text(report))


def _stop(node: NodeClient) -> Report:
    report, deadline = node.operate(Stop()), time.monotonic() + BRAKING_SECONDS
    while report.energised:
        if time.monotonic() > deadline:
            raise RunError(
                "the node accepted the stop, but is still energised; use the emergency stop"
            )
        time.sleep(0.05)
        report = node.operate(Status(), REPLY_TIMEOUT_SECONDS)
    return report


def _as_text(report: Report) -> str:
    lines = [f"State      {report.state}", f"Energised  {'yes' if report.energised else 'no'}"]
    if report.fault_id:
        lines += [
            f"Fault      {report.cause}: {report.detail}",
            "Clear it with `sparse-ilc reset`.",
        ]
    if report.lacking:
        lines.append(f"The loop lacks {report.lacking}")
    return "\n".join(lines)


def _address_of(target: str) -> Address:
    if "://" in target:
        try:
            return parse_address(target)
        except LinkError as error:
            raise InputError(str(error)) from None
    file = Table.load(Path(target))
    if any(key in file for key in ("model", "task", "identify")):
        return learners_address(file)
    address = with_a_port(file, nodes_own_address(file))
    if isinstance(address, TcpAddress) and (keys := address.keys):  # a node accepts its own key
        host = "127.0.0.1" if address.host in ("*", "0.0.0.0") else address.host
        return TcpAddress(host, address.port, replace(keys, peers=(keys.public,)))
    return address
