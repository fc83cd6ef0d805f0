"""The `ethercat` driver's own time in each cycle, with six axes: part of `make rigs`.

It is the CPU time of `exchange`, with its system calls, but without the waits and the emulator.
The cycles run at 1 kHz on the drives' clock, which leaves the caches as cold as they are in a node.
"""

import gc
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sparse_ilc.controller.node import realtime
from sparse_ilc.drivers.cia402.ethercat import frames
from sparse_ilc.drivers.contract import connected
from support.ethercat import inside
from support.rigs import running_rig

CYCLES, PERIOD = 5000, 1e-3
RIG = """
sample_rate = 1000
simulator = {plant = "wafer6", controller = "wafer6", noise_std = 1e-9, own_clock = true}
rig = {protocol = "ethercat", watchdog = 0.5}
"""


def cpu_times(call) -> np.ndarray:
    times = np.empty(CYCLES)
    for cycle in range(CYCLES):
        began = time.thread_time()
        call(cycle)
        times[cycle] = time.thread_time() - began
    return times


def measure(driver) -> tuple[np.ndarray, np.ndarray, int]:
    """The times of the driver and of a bare frame of the same size, and the missed ticks."""
    with connected(driver):
        start, effort, samples = driver.enable(), np.zeros(6), []
        swing = 1e-4 * driver.closes_loop * np.sin(np.arange(CYCLES) * np.pi / 250) ** 2
        setpoints = start + swing[:, None]
        own = cpu_times(lambda cycle: samples.append(driver.exchange(effort, setpoints[cycle])))
        size = len(driver.bus._cycle._image.frame) - frames.FRAME_HEADER - frames.DATAGRAM_HEADER
        driver.safe_output()
        nothing = frames.pack([frames.Datagram(0, 0, bytes(size - frames.COUNTER))])
        wire = driver.bus._port._socket

        def bare(_: int) -> None:
            time.sleep(PERIOD)
            wire.send(nothing)
            wire.recv(2048)

        wire.setblocking(True)
        return own, cpu_times(bare), sum(sample.missed for sample in samples[1:])


def main() -> None:
    print("| Mode | Median | 99 % | Bare frame | Ratio | Missed ticks |")
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "rig.toml")).write_text(RIG)
        with running_rig(file) as rig, inside(rig.namespace):
            gc.disable()
            realtime.request_all(realtime.loop_cpu(None))  # as a node's loop does
            for mode in ("position", "torque"):
                own, bare, missed = measure(rig.driver(mode=mode, record_restarts=False))
                median, worst, floor = 1e6 * np.array(
                    [np.median(own), np.percentile(own, 99), np.median(bare)]
                )
                print(
                    f"| {mode} | {median:.0f} µs | {worst:.0f} µs | {floor:.0f} µs | "
                    f"{median / floor:.1f} | {missed} of {CYCLES} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
