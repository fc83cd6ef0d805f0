"""A computer's real-time configuration, read from /proc and /sys under a given root."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sparse_ilc.controller.node.realtime import LOOP_PRIORITY

_CPUS = "sys/devices/system/cpu"
_CAN_TYPE, _UP_FLAG, _FIFO_POLICY = "280", 1, 1


@dataclass(frozen=True)
class CanInterface:
    up: bool
    carrier: bool  # a controller that has gone bus-off has none
    queue: int


class Host:
    """A setting that cannot be read is returned as empty or as None."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root.absolute()

    def kernel(self) -> str:
        return self._read("proc/sys/kernel/version")

    def is_virtual(self) -> bool:
        return "hypervisor" in self._read("proc/cpuinfo").split()

    def isolated_cpus(self) -> set[int]:
        return _cpu_list(self._read(f"{_CPUS}/isolated"))

    def siblings(self, cpu: int) -> set[int]:
        """The other hardware threads of its core."""
        return _cpu_list(self._read(f"{_CPUS}/cpu{cpu}/topology/thread_siblings_list")) - {cpu}

    def takes_interrupts(self, cpu: int) -> bool | None:
        mask = self._read("proc/irq/default_smp_affinity").replace(",", "")
        return bool(int(mask, 16) >> cpu & 1) if mask else None

    def governor(self, cpu: int) -> str:
        return self._read(f"{_CPUS}/cpu{cpu}/cpufreq/scaling_governor")

    def wakeup_latency(self, cpu: int) -> int | None:
        """The longest wake-up latency of the enabled idle states, in microseconds."""
        states = self._root.glob(f"{_CPUS}/cpu{cpu}/cpuidle/state*")
        delays = [self._read(s / "latency") for s in states if self._read(s / "disable") != "1"]
        return max((int(delay) for delay in delays if delay), default=None)

    def real_time_fraction(self) -> float | None:
        """The fraction of CPU time that real-time tasks may use before they are throttled."""
        runtime, period = (
            self._read(f"proc/sys/kernel/sched_rt_{n}_us") for n in ("runtime", "period")
        )
        if not (runtime and period):
            return None
        return 1.0 if int(runtime) < 0 else int(runtime) / int(period)

    def can_interfaces(self) -> dict[str, CanInterface]:
        return {
            path.name: CanInterface(
                up=bool(int(self._read(path / "flags") or "0", 16) & _UP_FLAG),
                carrier=self._read(path / "carrier") == "1",
                queue=int(self._read(path / "tx_queue_len") or "0"),
            )
            for path in sorted(self._root.glob("sys/class/net/*"))
            if self._read(path / "type") == _CAN_TYPE
        }

    def link_state(self, interface: str) -> str:
        """One of: absent, down, no link, up."""
        path = Path("sys/class/net", interface)
        if not (flags := self._read(path / "flags")):
            return "absent"
        if not int(flags, 16) & _UP_FLAG:
            return "down"
        return "up" if self._read(path / "carrier") == "1" else "no link"

    def loops(self) -> Iterator[tuple[int, int]]:
        """The id and CPU of each process with the scheduling policy and priority of a loop."""
        for path in self._root.glob("proc/[0-9]*"):
            fields = self._read(path / "stat").rpartition(")")[2].split()  # from the third on
            if fields[37:39] == [str(LOOP_PRIORITY), str(_FIFO_POLICY)] and fields[0] != "Z":
                yield int(path.name), int(fields[36])

    def _read(self, path: str | Path) -> str:
        try:
            return (self._root / path).read_text(errors="replace").strip()
        except OSError:
            return ""


def _cpu_list(text: str) -> set[int]:
    """Parse a list such as 0,2-3."""
    spans = [part.split("-") for part in text.split(",") if part]
    return {cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1)}
