"""What only a new process shows: the time to compile or to load the kernels, and peak memory."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from runs import stage_of


class Start(NamedTuple):
    building: float  # seconds for the learner, with Numba's import
    first: float  # seconds for its first update
    megabytes: float  # of the whole process


_CACHE = TemporaryDirectory()


def in_fresh_process(method, samples, trials, cached):
    """The cache is that which an earlier call for this method, without `cached`, has filled."""
    folder = Path(_CACHE.name, method)
    assert folder.exists() == cached
    printed = subprocess.check_output(
        [sys.executable, __file__, method, str(samples), str(trials)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder)},
    )
    return Start(*json.loads(printed))


def peak_bytes():
    """Linux carries `ru_maxrss` over from the parent, so its own record comes first."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(method, samples, trials):
    stage, began = stage_of(samples), time.perf_counter()
    learner = stage.learner(method, "riccati")
    building = time.perf_counter() - began
    seconds = [update.seconds for _, _, update in stage.run(learner, trials)]
    return Start(building, seconds[0], peak_bytes() / 1e6)


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1], *map(int, sys.argv[2:]))))
