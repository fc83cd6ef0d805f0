"""Shows slow steps on standard error: as one live line on a terminal, and as lines in a log.

A process of its own does it, because no thread can while a native call holds the GIL. That process
runs this module, and reads the command's steps from its standard input.
"""

import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from sparse_ilc.commands.console import ERASE, Console
from sparse_ilc.controller.progress import POLL_SECONDS, LogLines, Step, progress, slow_step

SWITCH = "SPARSE_ILC_PROGRESS"  # in the environment; 0 turns it off
_PIPE_BYTES = 2**16


@contextmanager
def showing_progress() -> Iterator[None]:
    own = progress()
    with ExitStack() as stack:
        stack.callback(setattr, own, "display", own.display)
        own.display = lambda _: None
        if os.environ.get(SWITCH) != "0":
            with suppress(OSError, ValueError, AttributeError):  # standard error may be no file
                own.display = partial(_tell, stack.enter_context(_display(sys.stderr.fileno())))
        yield


@contextmanager
def _display(output: int) -> Iterator[int]:
    """It stays in the command's process group, so that Ctrl-Z stops it too."""
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.DEVNULL
    ) as process:
        try:
            assert process.stdin
            os.set_blocking(process.stdin.fileno(), False)
            Console.has_live_line = _is_live(output)
            yield process.stdin.fileno()
        finally:
            process.kill()
            process.wait()
            Console(sys.stderr).say("", end="")  # which erases the line
            Console.has_live_line = False


def _tell(pipe: int, steps: Sequence[Step]) -> None:
    with suppress(OSError):  # a display that is stuck or gone must not hold up a machine
        os.write(pipe, f"{json.dumps(steps)}\n".encode())  # so short that it is written whole


def _is_live(output: int) -> bool:
    return os.isatty(output) and os.environ.get("TERM") != "dumb"


class LiveLine:
    """The cursor rests at the line's start, so that other output can erase it and take over."""

    def __init__(self) -> None:
        self._shown = ""

    def due(self, steps: Sequence[Step], now: float, columns: int) -> str:
        step = slow_step(steps, now)
        before, self._shown = self._shown, step.line(now)[: columns - 1] if step else ""
        return f"{ERASE}{self._shown}\r" * (self._shown != before)


def _show() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the command may still write its report
        signal.signal(number, signal.SIG_IGN)
    live, lines, unread = LiveLine() if _is_live(1) else None, LogLines(), b""
    steps: list[Step] = []
    while True:
        if select.select([0], [], [], POLL_SECONDS)[0]:
            if not (chunk := os.read(0, _PIPE_BYTES)):
                return
            *told, unread = (unread + chunk).split(b"\n")
            steps = [Step(*each) for each in json.loads(told[-1])] if told else steps
        if live:
            text = live.due(steps, time.monotonic(), os.get_terminal_size(1).columns or 80)
        else:
            text = f"{line}\n" if (line := lines.due(steps, time.monotonic())) else ""
        if text:
            os.write(1, text.encode())
        time.sleep(POLL_SECONDS / 2)  # so that quick steps do not each wake this process


if __name__ == "__main__":
    _show()
