"""Printing that cannot stop a machine in mid-run."""

import os
import sys
from typing import TextIO


class Console:
    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stdout

    def say(self, text: str, end: str = "\n") -> None:
        encoding = self._stream.encoding or "utf-8"
        try:
            fitting = text.encode(encoding, "replace").decode(encoding)
            print(fitting, end=end, file=self._stream, flush=True)
        except OSError:
            # The reader has gone, as after `| head`. Later writes and the last flush go nowhere.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
