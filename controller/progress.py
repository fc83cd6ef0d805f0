"""Progress for any step that takes over two seconds.

Theory of operation. Code names what it does with `working_on`, which costs microseconds. Each
thread has a stack of such steps, and tells a display of every change. The display keeps the time,
and shows the innermost step that has become slow. By default it is a thread that logs, and the
command line replaces it with a process, which goes on while a native call holds the GIL.
"""

import logging
import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

SLOW_SECONDS = 2.0
REPEAT_SECONDS = 10.0  # between the lines of one step in a log
POLL_SECONDS = 0.1
COMPILING = "compiling the solver, which takes 10 to 30 s on first use only"
_KERNEL_GAP_SECONDS = 1.0  # kernels that are compiled this close together count as one step

log = logging.getLogger("sparse_ilc.progress")


class Step(NamedTuple):
    text: str
    began: float
    detail: str = ""

    def line(self, now: float) -> str:
        detail = self.detail and f", {self.detail}"
        return f"Still {self.text}{detail} ({int(now - self.began)} s)"


Display = Callable[[Sequence[Step]], None]  # is given the steps, outermost first


def slow_step(steps: Sequence[Step], now: float) -> Step | None:
    return next((step for step in reversed(steps) if now - step.began >= SLOW_SECONDS), None)


class LogLines:
    """A line when a step becomes slow, and then one every REPEAT_SECONDS."""

    def __init__(self) -> None:
        self._told: deque[tuple[str, float]] = deque(maxlen=16)  # an outer step may return
        self._told_at = -math.inf

    def due(self, steps: Sequence[Step], now: float) -> str | None:
        if not (step := slow_step(steps, now)):
            return None
        if step[:2] not in self._told:
            self._told.append(step[:2])
        elif now - self._told_at < REPEAT_SECONDS:
            return None
        self._told_at = now
        return step.line(now)


class LogDisplay:
    """Its thread lives only during a step, and only if the log is wanted."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now, self._lines, self._lock = now, LogLines(), threading.RLock()
        self._steps: Sequence[Step] = ()
        self._done: threading.Event | None = None
        self._thread: threading.Thread | None = None

    def __call__(self, steps: Sequence[Step]) -> None:
        if self._thread:
            self._poll()  # the thread had no turn if the step held the GIL throughout
        self._steps = steps
        if steps and not self._thread and log.isEnabledFor(logging.INFO):
            self._done = threading.Event()
            thread = threading.Thread(target=self._watch, args=[self._done], daemon=True)
            with suppress(RuntimeError):  # the step may be to brake, which needs no thread
                thread.start()
                self._thread = thread
        elif not steps and self._thread and self._done:
            thread, self._thread = self._thread, None
            self._done.set()
            thread.join()

    def _watch(self, done: threading.Event) -> None:
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # OSQP would lose it here
        while not done.wait(POLL_SECONDS):
            self._poll()

    def _poll(self) -> None:
        with self._lock:
            if line := self._lines.due(self._steps, self._now()):
                log.info("%s", line)


class Progress:
    """The steps of one thread."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self.display: Display = LogDisplay(now)
        self._now, self._lock = now, threading.RLock()
        self._steps: list[Step] = []
        self._compilers, self._compiling, self._compiled_at = 0, Step(COMPILING, 0.0), -math.inf

    @contextmanager
    def working_on(self, text: str) -> Iterator[None]:
        depth = len(self._steps)
        try:
            self._steps.append(Step(text, self._now()))
            self._show()
            yield
        finally:
            del self._steps[depth:]
            self._show()

    def describe(self, detail: str) -> None:
        """How far the innermost step has got."""
        self._steps[-1] = self._steps[-1]._replace(detail=detail)
        self._show()

    def compiling(self, begins: bool) -> None:
        """A kernel's compilation begins or ends. These may nest, and come from any thread."""
        with self._lock:
            now = self._now()
            if begins and not self._compilers and now - self._compiled_at > _KERNEL_GAP_SECONDS:
                self._compiling = Step(COMPILING, now)
            self._compilers += 1 if begins else -1
            self._compiled_at = now
            self._show()

    def _show(self) -> None:
        with self._lock:
            self.display([*self._steps, *[self._compiling] * (self._compilers > 0)])


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.progress = Progress()


_OWN = _PerThread()


def progress() -> Progress:
    """That of the calling thread."""
    return _OWN.progress


@contextmanager
def working_on(text: str) -> Iterator[None]:
    """Also a decorator. `text` completes "Still …". A generator must not yield inside it."""
    with progress().working_on(text):
        yield
