"""A single disturbance pulse, timed from the start of the simulation or of a given trial."""

import math
import mmap
import os
import tempfile
import weakref
from pathlib import Path

from sparse_ilc.controller.validation import Array


class _SharedFlag:
    """A flag that its pickled copies share, because a rig runs the stage in another process."""

    def __init__(self, path: Path | None = None) -> None:
        self._path, self._memory = path, _mapped(path) if path else mmap.mmap(-1, 1)

    def __reduce__(self) -> tuple[type["_SharedFlag"], tuple[Path]]:
        if self._path is None:  # only now does it need a file
            descriptor, name = tempfile.mkstemp(prefix="sparse-ilc-")
            os.close(descriptor)
            self._path = Path(name)
            self._path.write_bytes(self._memory[:])
            weakref.finalize(self, self._path.unlink, missing_ok=True)
            self._memory = _mapped(self._path)
        return _SharedFlag, (self._path,)

    def set(self) -> None:
        self._memory[0] = 1

    def take(self) -> bool:
        if was_set := bool(self._memory[0]):
            self._memory[0] = 0
        return was_set


def _mapped(path: Path) -> mmap.mmap:
    with path.open("r+b") as file:
        return mmap.mmap(file.fileno(), 1)


class Pulse:
    def __init__(
        self, size: Array | float, at: float, duration: float, trial: int | None, dt: float
    ) -> None:
        self._size, self._trial = size, trial
        self._delay, self._length = round(at / dt), max(1, round(duration / dt))
        self._ticks = 0 if trial is None else -math.inf  # since the start; −inf before the trial
        self._trigger = None if trial is None else _SharedFlag()

    def begin_trial(self, trial: int) -> None:
        if self._trigger and trial == self._trial:
            self._trigger.set()

    def advance(self) -> Array | float:
        """The value of the pulse in the next sample."""
        if self._trigger and self._trigger.take():
            self._ticks = 0
        active = 0 <= self._ticks - self._delay < self._length
        self._ticks += 1
        return self._size if active else 0.0
