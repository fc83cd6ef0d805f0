"""A CAN bus between processes, for computers without one: serial adapters on pseudo-terminals.

Frames are delivered in order. There is no bit rate or arbitration, so timing is not representative.
"""

import os
import select
import threading
import tty
from contextlib import suppress

_FRAME_MARKS = b"tTrRdDbB"  # other lines set up an adapter


class CanHub:
    def __init__(self, ports: int) -> None:
        self.frames = 0
        self._terminals = [os.openpty() for _ in range(ports)]
        for inner, outer in self._terminals:
            tty.setraw(outer)
            os.set_blocking(inner, False)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def address(self, port: int, node: int = 0) -> str:
        return f"can://slcan/{os.ttyname(self._terminals[port][1])}?node={node}&sleep_after_open=0"

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        for pair in self._terminals:
            for descriptor in pair:
                os.close(descriptor)

    def _relay(self) -> None:
        unfinished = {inner: b"" for inner, _ in self._terminals}
        while not self._closed.is_set():
            for source in select.select(list(unfinished), [], [], 0.05)[0]:
                with suppress(BlockingIOError):
                    text = unfinished[source] + os.read(source, 4096)
                    *lines, unfinished[source] = text.split(b"\r")
                    frames = [line for line in lines if line and line[0] in _FRAME_MARKS]
                    self._deliver(frames, source)

    def _deliver(self, frames: list[bytes], source: int) -> None:
        self.frames += len(frames)
        for inner, _ in self._terminals:
            if inner != source and frames:
                with suppress(BlockingIOError):  # nobody reads this port
                    os.write(inner, b"\r".join(frames) + b"\r")
