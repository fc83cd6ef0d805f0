"""Whether a thread of another process is computing, as Linux reports it."""

import os
import threading
from pathlib import Path

_STATE, _USER_TIME, _SYSTEM_TIME = 0, 11, 12  # fields of proc_pid_stat(5), after the name


def own_stat_file() -> Path | None:
    """That of the calling thread. None on a system that has no such file."""
    path = Path(f"/proc/{os.getpid()}/task/{threading.get_native_id()}/stat")
    return path if os.access(path, os.R_OK) else None


class ThreadWatch:
    def __init__(self, stat_file: Path) -> None:
        self._file, self._ticks = stat_file, 0

    def is_computing(self) -> bool:
        """It is running or ready to run, or it has used CPU time since the last call."""
        try:
            fields = self._file.read_bytes().rpartition(b")")[2].split()
        except OSError:  # it has ended
            return False
        before, self._ticks = self._ticks, int(fields[_USER_TIME]) + int(fields[_SYSTEM_TIME])
        # A computation may sleep for a moment, as on a page from disk. Stopped is T or t.
        return fields[_STATE] == b"R" or (fields[_STATE] in (b"S", b"D") and self._ticks > before)
