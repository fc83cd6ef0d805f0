"""What to change on a computer so that a node's loop is on time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from sparse_ilc.controller.node.host import Host
from sparse_ilc.controller.node.latency import Latency
from sparse_ilc.controller.node.realtime import LOOP_PRIORITY

MAX_WAKEUP_LATENCY = 0.1  # of a period
MAX_LATENESS = 0.5  # of a period: the rest is for the tick's own work
MIN_CAN_QUEUE = 64  # frames; the kernel's default is 10


@dataclass(frozen=True)
class Finding:
    """`fix` is empty if nothing needs to change. An unreadable setting has no finding."""

    name: str
    found: str
    fix: str = ""


def timing_findings(latency: Latency, lacking: list[str], rate: float) -> Iterator[Finding]:
    """`lacking` lists the real-time resources that the measuring process was denied."""
    times = latency.median_lateness, latency.lateness_99, latency.worst_lateness
    median, p99, worst = (f"{1e6 * time:.0f} µs" for time in times)
    yield _finding(
        "latency",
        f"median {median}, 99 % {p99}, worst {worst}; "
        f"{latency.missed_ticks} of {latency.ticks} ticks missed at {rate:g} Hz",
        latency.worst_lateness * rate > MAX_LATENESS,
        "make the changes below, stop other work on this computer, or lower sample_rate",
    )
    unit = "the node's systemd unit does this"
    for name, word, fix in (
        ("priority", "SCHED_FIFO", f"raise ulimit -r to {LOOP_PRIORITY}; {unit}"),
        ("memory lock", "locked memory", f"raise ulimit -l to unlimited; {unit}"),
        ("own CPU", "CPU", "use a computer with two or more CPUs, and set node.cpu to one of them"),
    ):
        refused = any(word in lack for lack in lacking)
        yield _finding(name, "refused" if refused else "granted", refused, fix)


def cpu_findings(host: Host, cpu: int, rate: float) -> Iterator[Finding]:
    isolated = host.isolated_cpus()
    yield _finding(
        "isolation",
        f"CPU {cpu} is {'isolated' if cpu in isolated else 'shared with other programs'}",
        cpu not in isolated,
        f"set node.cpu = {max(isolated)}, which is isolated"
        if isolated
        else f"boot with isolcpus={cpu} nohz_full={cpu} rcu_nocbs={cpu}, and set node.cpu = {cpu}",
    )
    if busy := sorted(host.siblings(cpu) - isolated):
        yield Finding(
            "core", f"shared with CPU {busy[0]}", "isolate that CPU too, or boot with nosmt"
        )
    if (disturbed := host.takes_interrupts(cpu)) is not None:
        found = f"{'may run on' if disturbed else 'are kept off'} CPU {cpu}"
        fix = f"boot with irqaffinity= and a list of the CPUs other than {cpu}"
        yield _finding("interrupts", found, disturbed, fix)
    if governor := host.governor(cpu):
        fix = f"run cpupower -c {cpu} frequency-set -g performance at each boot"
        yield _finding("governor", governor, governor != "performance", fix)
    if (wakeup := host.wakeup_latency(cpu)) is not None:
        most = max(round(1e6 * MAX_WAKEUP_LATENCY / rate), 1)
        fix = f"run cpupower -c {cpu} idle-set -D {most} at each boot"
        yield _finding("idle states", f"wake-up takes up to {wakeup} µs", wakeup > most, fix)


def kernel_findings(host: Host) -> Iterator[Finding]:
    if version := host.kernel():
        real_time = "PREEMPT_RT" in version or "PREEMPT RT" in version
        found = "PREEMPT_RT" if real_time else "not PREEMPT_RT"
        yield _finding("kernel", found, not real_time, "boot a PREEMPT_RT kernel")
    if (fraction := host.real_time_fraction()) is not None:
        yield _finding(
            "throttling",
            f"a loop is paused above {100 * fraction:.0f} % CPU load" if fraction < 1 else "off",
            fraction < 1,
            "once the loop's CPU is isolated, set the sysctl kernel.sched_rt_runtime_us to -1",
        )
    if host.is_virtual():
        yield Finding("machine", "virtual, so its host can pause it", "run the node on bare metal")


def can_findings(host: Host, wanted: Collection[str] | None) -> Iterator[Finding]:
    """Check the `wanted` SocketCAN interfaces, or all of them if that is None."""
    interfaces = host.can_interfaces()
    for name in interfaces if wanted is None else wanted:
        label, unit, bus = f"CAN {name}", f"sparse-ilc-can@{name}", interfaces.get(name)
        if bus is None:
            yield Finding(label, "absent", "plug in the adapter, or correct the address")
        elif not bus.up:
            yield Finding(label, "down", f"run systemctl restart {unit}")
        elif not bus.carrier:
            fix = f"check wiring, termination and bit rate, then run systemctl restart {unit}"
            yield Finding(label, "bus-off", fix)
        else:
            fix = f"a burst of frames would overflow the queue; run systemctl restart {unit}"
            yield _finding(label, f"up, queue of {bus.queue}", bus.queue < MIN_CAN_QUEUE, fix)


def ethercat_finding(host: Host, interface: str) -> Finding:
    fixes = {
        "absent": "correct driver.interface; `ip link` lists the names",
        "down": f"run ip link set {interface} up",
        "no link": "check the cable, and the power of the first slave",
    }
    state = host.link_state(interface)
    return Finding("EtherCAT", f"{interface}: {state}", fixes.get(state, ""))


def _finding(name: str, found: str, needs_fix: bool, fix: str) -> Finding:
    return Finding(name, found, fix if needs_fix else "")
