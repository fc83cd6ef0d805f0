"""The `ethercat` driver's own time in each cycle, with six axes: part of `make rigs`.

The times are CPU times, so they never include the emulator. The own time is all of `exchange`, with
sending and receiving, except its two waits: for its turn, and for the reply. The kernel's work of
putting the thread to sleep and waking it is given beside it. The cycles run at 1 kHz on the drives'
clock, which leaves the caches as cold as they are in a node.
"""

import gc
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sparse_ilc.controller.node import realtime
from sparse_ilc.drivers.cia402.ethercat import frames
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.contract import connected
from support.ethercat import inside
from support.rigs import running_rig

CYCLES, PERIOD = 5000, 1e-3
RIG = """
sample_rate = 1000
simulator = {plant = "wafer6", controller = "wafer6", noise_std = 1e-9, own_clock = true}
rig = {protocol = "ethercat", watchdog = 0.5}
"""
_in_waits = [0.0]


def counted(wait: Callable) -> Callable:
    def call(*arguments):
        began = time.thread_time()
        result = wait(*arguments)
        _in_waits[0] += time.thread_time() - began
        return result

    return call


def cpu_times(call: Callable[[int], None]) -> np.ndarray:
    """In µs, for each cycle: without the waits, and with them."""
    times = np.empty((2, CYCLES))
    for cycle in range(CYCLES):
        _in_waits[0], began = 0.0, time.thread_time()
        call(cycle)
        whole = time.thread_time() - began
        times[:, cycle] = whole - _in_waits[0], whole
    return 1e6 * times


def measure(driver) -> str:
    with connected(driver):
        start, effort, samples = driver.enable(), np.zeros(6), []
        swing = 1e-4 * driver.closes_loop * np.sin(np.arange(CYCLES) * np.pi / 250) ** 2
        setpoints = start + swing[:, None]
        own, whole = cpu_times(lambda k: samples.append(driver.exchange(effort, setpoints[k])))
        size = len(driver.bus._cycle._image.frame) - frames.FRAME_HEADER - frames.DATAGRAM_HEADER
        driver.safe_output()
        nothing = frames.pack([frames.Datagram(0, 0, bytes(size - frames.COUNTER))])
        wire = driver.bus._port._socket

        def bare_frame(_: int) -> None:
            waiting.sleep(PERIOD)
            wire.send(nothing)
            waiting.readable(wire, 1.0)
            wire.recv(2048)

        bare = np.median(cpu_times(bare_frame)[0])
    return (
        f"{np.median(own):.0f} µs | {np.percentile(own, 99):.0f} µs | {np.median(whole):.0f} µs | "
        f"{np.median(own) / bare:.1f} | {sum(each.missed for each in samples[1:])} of {CYCLES}"
    )


def main() -> None:
    print("| Mode | Own time | 99 % | With the waits' cost | Bare frames | Missed ticks |")
    waiting.sleep, waiting.readable = counted(waiting.sleep), counted(waiting.readable)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "rig.toml")).write_text(RIG)
        with running_rig(file) as rig, inside(rig.namespace):
            gc.disable()
            realtime.request_all(realtime.loop_cpu(None))  # as a node's loop does
            for mode in ("position", "torque"):
                row = measure(rig.driver(mode=mode, record_restarts=False))
                print(f"| {mode} | {row} |", flush=True)


if __name__ == "__main__":
    main()
