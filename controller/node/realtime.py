"""Real-time resources for the loop: priority, locked memory and a CPU. All are optional."""

import ctypes
import os

LOOP_PRIORITY, SUPERVISOR_PRIORITY = 80, 20
_LOCK_NOW_AND_LATER = 3  # MCL_CURRENT | MCL_FUTURE


def loop_cpu(wanted: int | None) -> int | None:
    """The `wanted` CPU, or else the last one. None if it does not exist or is the only one."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
    cpu = max(allowed, default=0) if wanted is None else wanted
    # An isolated CPU is not among the allowed ones, but may be asked for.
    return cpu if allowed - {cpu} and cpu < (os.cpu_count() or 1) else None


def keep_off(cpu: int | None) -> None:
    """Keep this thread, and the threads that it starts later, off the loop's `cpu`."""
    if cpu is not None and (others := os.sched_getaffinity(0) - {cpu}):
        os.sched_setaffinity(0, others)


def take_priority(priority: int) -> bool:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except (OSError, AttributeError):
        return False
    return True


def request_all(cpu: int | None) -> list[str]:
    """Request all three for the loop process. Returns those denied, each with its fix."""
    granted = {
        "a CPU of its own (this needs two CPUs and a valid node.cpu)": _take_cpu(cpu),
        "locked memory (raise ulimit -l)": ctypes.CDLL(None).mlockall(_LOCK_NOW_AND_LATER) == 0,
        f"SCHED_FIFO (raise ulimit -r to {LOOP_PRIORITY})": take_priority(LOOP_PRIORITY),
    }
    return [name for name, got in granted.items() if not got]


def _take_cpu(cpu: int | None) -> bool:
    if cpu is None:
        return False
    try:
        os.sched_setaffinity(0, {cpu})
    except OSError:
        return False
    return True
