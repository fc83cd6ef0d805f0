"""Where the cases run: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from multiprocessing.connection import Connection

from sparse_ilc.commands.tune.case import Case, Outcome, simulate
from sparse_ilc.commands.tune.cluster import cluster
from sparse_ilc.commands.tune.progress import Progress
from sparse_ilc.commands.tune.sweep import Runner
from sparse_ilc.errors import RunError

_Mapper = Callable[[list[Case]], Iterable[Outcome | str]]


@contextmanager
def runner(jobs: int | None, scheduler: str | None) -> Iterator[Runner]:
    """Outcomes are in the order of their cases. Progress goes to standard error."""
    with _workers(jobs, scheduler) as outcomes_of, closing(Progress()) as progress:
        yield lambda cases: list(progress.through(outcomes_of(cases), len(cases)))


def _workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager[_Mapper]:
    if scheduler is not None:
        return cluster(scheduler)
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = jobs or cpus or 1
    return _processes(jobs) if jobs > 1 else nullcontext(partial(map, simulate))


@contextmanager
def _processes(jobs: int) -> Iterator[_Mapper]:
    context = multiprocessing.get_context("spawn")
    theirs, lifeline = context.Pipe(duplex=False)
    with _as_workers_inherit():
        pool = ProcessPoolExecutor(jobs, context, _end_with, (theirs,))

    def outcomes_of(cases: list[Case]) -> Iterator[Outcome | str]:
        with _as_workers_inherit():
            futures = [pool.submit(simulate, case) for case in cases]
        return (future.result() for future in futures)

    try:
        yield outcomes_of
    except BrokenExecutor:
        raise RunError("a worker was killed, perhaps for lack of memory; lower --jobs") from None
    finally:
        lifeline.close()
        pool.shutdown()
        theirs.close()


@contextmanager
def _as_workers_inherit() -> Iterator[None]:
    """They leave Ctrl-C to us, and import nothing from the user's folder, such as a signal.py."""
    handler, was_set = signal.signal(signal.SIGINT, signal.SIG_IGN), "PYTHONSAFEPATH" in os.environ
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if not was_set:
            del os.environ["PYTHONSAFEPATH"]


def _end_with(lifeline: Connection) -> None:
    """A worker ends in mid-case when its parent lets go, or is killed."""

    def watch() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(0)

    if hasattr(signal, "pthread_sigmask"):  # OSQP would handle even a signal that is ignored
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    threading.Thread(target=watch, daemon=True).start()
