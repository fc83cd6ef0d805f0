"""Where the cases run: in this process, in local worker processes, or on a Dask cluster.

A local worker runs this module. It reads cases from its standard input, and ends as soon as that
closes, even in the middle of a case: so it ends with its parent, however that ends.
"""

import os
import pickle
import queue
import subprocess
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import cast

from sparse_ilc.api.tune.case import Case, Outcome, simulate_case
from sparse_ilc.api.tune.cluster import cluster
from sparse_ilc.child import pipe_to_parent, start_module
from sparse_ilc.controller.errors import RunError
from sparse_ilc.controller.progress import COMPILING, Progress, Step, progress

Mapper = Callable[[list[Case]], Iterable[Outcome | str]]  # outcomes are in the order of the cases


def workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Mapper]:
    if scheduler is not None:
        return cluster(scheduler)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = jobs or cpus or 1
    return _processes(jobs) if jobs > 1 else nullcontext(partial(map, simulate_case))


@contextmanager
def _processes(jobs: int) -> Iterator[Mapper]:
    """Each thread of the pool feeds one process, which it starts when it gets its first case."""
    started: list[subprocess.Popen[bytes]] = []
    own, lock, ended = threading.local(), threading.Lock(), threading.Event()
    callers = progress()

    def outcome_of(case: Case) -> Outcome | str:
        with lock:
            if ended.is_set():
                return "was cancelled"
            if not hasattr(own, "process"):
                own.process = start_module(__name__)
                started.append(own.process)
        return _ask(own.process, case, callers)

    pool = ThreadPoolExecutor(jobs)
    try:
        yield partial(pool.map, outcome_of)
    finally:
        with lock:
            ended.set()
        for process in started:
            process.kill()
        pool.shutdown(cancel_futures=True)
        for process in started:
            process.communicate()


def _ask(process: "subprocess.Popen[bytes]", case: Case, callers: Progress) -> Outcome | str:
    """Before the outcome, the worker sends a bool whenever it begins or ends compiling."""
    assert process.stdin
    assert process.stdout
    compiles = False
    try:
        pickle.dump(case, process.stdin)  # to and from our own child, never a file
        process.stdin.flush()
        while isinstance(answer := pickle.load(process.stdout), bool):
            callers.compiling(compiles := answer)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise RunError(
            "a worker process has ended, perhaps for lack of memory; lower --jobs"
        ) from None
    finally:
        if compiles:
            callers.compiling(False)
    return cast(Outcome | str, answer)


def _work() -> None:
    cases, parent = queue.SimpleQueue[Case](), pipe_to_parent()
    compiles = False

    def listen() -> None:
        # Not through sys.stdin: a thread that waits on that would block the interpreter's exit.
        try:
            with open(0, "rb") as pipe:
                while True:
                    cases.put(pickle.load(pipe))
        finally:
            os._exit(0)

    def tell_of_compiling(steps: Sequence[Step]) -> None:
        nonlocal compiles
        if compiles != any(step.text == COMPILING for step in steps):
            pickle.dump(compiles := not compiles, parent)
            parent.flush()

    progress().display = tell_of_compiling
    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            pickle.dump(simulate_case(cases.get()), parent)
            parent.flush()


if __name__ == "__main__":
    _work()
