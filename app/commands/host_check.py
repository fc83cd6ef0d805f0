"""`sparse-ilc check-host`: check whether this computer suits a node, changing nothing."""

import json
from dataclasses import asdict
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.config.link import node_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.node import host_advice, realtime
from sparse_ilc.controller.node.host import Host
from sparse_ilc.controller.node.host_advice import Finding
from sparse_ilc.controller.node.latency import measure_latency

DEFAULT_RATE = 1000.0
_SOCKETCAN = "can://socketcan/"


def check_host(path: Path | None, seconds: float, *, as_json: bool, root: Path = Path("/")) -> None:
    file = Table.load(path) if path else None
    rate, wanted_cpu, buses = (
        _requirements(file) if file is not None else (DEFAULT_RATE, None, None)
    )
    host, cpu, latency = Host(root), realtime.loop_cpu(wanted_cpu), None
    if loops := [process for process, its_cpu in host.loops() if cpu in (its_cpu, None)]:
        # Measuring would take the CPU from a loop that may be driving a machine.
        found = f"not measured: process {loops[0]}, probably a node's loop, is using the CPU"
        findings = [Finding("latency", found, "stop that node, and check again")]
    else:
        latency, lacking = measure_latency(rate, seconds, cpu)
        findings = [*host_advice.timing_findings(latency, lacking, rate)]
    if cpu is not None:
        findings += host_advice.cpu_findings(host, cpu, rate)
    findings += [*host_advice.kernel_findings(host), *host_advice.can_findings(host, buses)]
    if file is not None and "interface" in (driver := file.table("driver", None)):
        interface = driver.text("interface", "the name of a network interface")
        findings.append(host_advice.ethercat_finding(host, interface))

    report = {
        "sample_rate": rate,
        "cpu": cpu,
        "latency": asdict(latency) if latency else None,
        # "mend" is the name under which release 0.1.0 printed "fix".
        "findings": [asdict(finding) | {"mend": finding.fix} for finding in findings],
    }
    Console().say(json.dumps(report) if as_json else _as_text(findings))


def _requirements(file: Table) -> tuple[float, int | None, list[str]]:
    """The sample rate, the loop's CPU, and the SocketCAN interfaces of link and driver."""
    node = node_table(file)
    addresses = [str(table.values.get("address")) for table in (node, file.table("driver", None))]
    buses = {
        a.removeprefix(_SOCKETCAN).split("?")[0] for a in addresses if a.startswith(_SOCKETCAN)
    }
    cpu = node.whole("cpu", 0) if "cpu" in node else None
    return file.positive("sample_rate"), cpu, sorted(buses)


def _as_text(findings: list[Finding]) -> str:
    lines = []
    for finding in findings:
        lines.append(f"{'change' if finding.fix else 'ok':<8}{finding.name:<13}{finding.found}")
        if finding.fix:
            lines.append(f"{'':21}→ {finding.fix}")
    return "\n".join(lines)
