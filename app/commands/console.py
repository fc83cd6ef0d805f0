"""Printing that cannot stop a machine in mid-run."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar, TextIO

from sparse_ilc.controller.errors import is_out_of_space

ERASE = "\x1b[K"  # from the cursor to the end of its line


class Console:
    # Why standard output found no room. It is reported when the work is done.
    failure: ClassVar[OSError | None] = None
    has_live_line: ClassVar[bool] = False  # of progress, on the terminal of standard error

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream: TextIO | None = stream or sys.stdout

    def say(self, text: str, end: str = "\n") -> None:
        if self._stream is None:  # the process was started without one
            return
        if Console.has_live_line:
            with suppress(OSError):
                os.write(sys.stderr.fileno(), ERASE.encode())
        encoding = self._stream.encoding or "utf-8"
        try:
            fitting = text.encode(encoding, "replace").decode(encoding)
            print(fitting, end=end, file=self._stream, flush=True)
        except OSError as error:
            if self._stream is sys.stdout and is_out_of_space(error):
                Console.failure = error
            # The disk is full or the reader has gone. Later writes and the last flush go nowhere.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


class _LogPrinter(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        self._console.say("Warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


@contextmanager
def printing_log(console: Console) -> Iterator[None]:
    """Prints the progress and the warnings that the library logs."""
    logger, printer = logging.getLogger("sparse_ilc"), _LogPrinter(console)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(printer)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
