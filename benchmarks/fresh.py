"""What only a new process shows: the time to compile or to load the kernels, and peak memory."""

import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

from stoppable import FailedError, OutOfTimeError

TIME_LIMIT = 120.0  # seconds for one run


def starting(case, trials, folder):
    """With Numba's cache in `folder`: seconds to build and for the first update, and megabytes."""
    return _in_fresh_process("start", case, trials, NUMBA_CACHE_DIR=str(folder))


def growth(case, trials):
    """Seconds for a run of a tenth of the length and of the whole length, and megabytes."""
    *figures, has_compiled = _in_fresh_process("growth", case, trials)
    if has_compiled:  # the compiler's memory is not the learner's
        *figures, _ = _in_fresh_process("growth", case, trials)
    return figures


def peak_bytes():
    """Linux carries `ru_maxrss` over from the parent, so its own record comes first."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _in_fresh_process(*arguments, **variables):
    command, environment = [sys.executable, __file__, json.dumps(arguments)], os.environ | variables
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode == -signal.SIGPROF:
        raise OutOfTimeError("out of time")
    if done.returncode:
        name, _, detail = (done.stderr.strip() or "crashed").splitlines()[-1].partition(": ")
        raise FailedError(name.rpartition(".")[2], detail)
    return json.loads(done.stdout)


def _measure(kind, case, trials):
    from cases import Case
    from ours import run_once, warm_run

    case = Case(*case)
    if kind == "start":
        run = run_once(case, trials, solver="riccati")
        return run.building, run.trials[0].seconds, peak_bytes() / 1e6

    from numba.core.event import install_recorder

    with install_recorder("numba:compile") as compiling:
        cases = case._replace(samples=case.samples // 10), case
        seconds = [warm_run(each, trials, TIME_LIMIT).seconds for each in cases]
    return *seconds, peak_bytes() / 1e6, bool(compiling.buffer)


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
