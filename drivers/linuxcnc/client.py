"""The process that runs `bridge.py` in LinuxCNC's own Python, and the calls to it."""

import json
import select
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from typing import Any

from sparse_ilc.drivers.base import DriverError

ANSWER_SECONDS = 6.0  # below the time after which the node takes its loop for frozen
ENDING_SECONDS = 2.0
# The source goes through the pipe, because that Python may not be able to read this package.
_LOADER = "import json, sys; exec(json.loads(sys.stdin.buffer.readline()))"


class BridgeClient:
    def __init__(self, python: Sequence[str]) -> None:
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts until `close`
        try:
            self._process = subprocess.Popen(
                [*python, "-I", "-c", _LOADER],  # -I: this Python's own variables must not reach it
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._complaints,
                start_new_session=True,  # it outlives a Ctrl-C, to abort the trial
            )
        except OSError as error:
            self._complaints.close()
            raise DriverError(
                f"cannot start {python[0]}: {error.strerror}; set driver.python to the Python that "
                "LinuxCNC uses"
            ) from None
        self.is_alive = True
        self._send((files(__package__) / "bridge.py").read_text())

    def call(self, method: str, *arguments: object) -> Any:
        replies = self._process.stdout
        assert replies
        self._send([method, *arguments])
        is_prompt = self.is_alive and select.select([replies], [], [], ANSWER_SECONDS)[0]
        if not (is_prompt and (line := replies.readline()).endswith(b"\n")):
            self.is_alive = False  # a late reply would be taken for that of the next call
            self._complaints.seek(0)
            last = self._complaints.read().decode(errors="replace").strip().splitlines()[-1:]
            raise DriverError(
                f"the connection to LinuxCNC is lost{''.join(f' ({text})' for text in last)}. "
                "If LinuxCNC has been closed, start it again; if not, abort its program there"
            )
        reply = json.loads(line)
        if "error" in reply:
            raise DriverError(reply["error"])
        return reply["result"]

    def close(self) -> None:
        with self._complaints, self._process as process:
            try:
                process.communicate(timeout=ENDING_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()

    def _send(self, value: object) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # the missing reply reports it
            self._process.stdin.write(json.dumps(value).encode() + b"\n")
            self._process.stdin.flush()
