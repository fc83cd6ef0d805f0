"""How far a sweep is, on standard error: one line on a terminal, and a few in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from sparse_ilc.commands.console import Console

LOG_EVERY = 10.0  # seconds

T = TypeVar("T")


class Progress:
    def __init__(self) -> None:
        self._console, self._is_live = Console(sys.stderr), sys.stderr.isatty()
        self._done = self._total = 0
        self._began = self._logged = time.monotonic()

    def through(self, runs: Iterable[T], count: int) -> Iterator[T]:
        """These add to the total."""
        self._total += count
        for run in runs:
            self._done += 1
            if self._is_live:
                self._console.say(f"\r{self._line()}", end="")
            elif self._done < self._total and time.monotonic() > self._logged + LOG_EVERY:
                self._console.say(self._line())
                self._logged = time.monotonic()
            yield run

    def close(self) -> None:
        self._console.say("\r" * self._is_live + self._line())

    def _line(self) -> str:
        return f"{self._done} of {self._total} runs, in {time.monotonic() - self._began:.0f} s"
