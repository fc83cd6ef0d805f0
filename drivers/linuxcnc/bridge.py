"""The driver's calls into LinuxCNC. It runs in LinuxCNC's Python, and imports nothing of ours.

Each line of standard input is a JSON list: the name of a method of `Bridge`, and its arguments.
Each gets one line back, with "result" or "error". When the input ends, so has the node: a trial
that is under way is then aborted. No method resets the emergency stop, switches the machine on or
homes it.
"""

from __future__ import annotations

import json
import os
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

COMPONENT = "sparse-ilc"
TABLE_KEY, RECORDING_KEY = 0x48535437, 0x48534137
PINS = ("arm", "loaded", "trial_outcome", "trial_row", "interruptions", "sees_aborts")
SETTINGS = ("table_format", "period_ns", "capacity", "tolerance", "adds_to_command")
LOCK_SECONDS = 3.0  # for the bridge of a node that has just died
COMMAND_SECONDS = 2.0


class RefusalError(Exception):
    """Its message is for the operator."""


class Bridge:
    def __init__(self) -> None:
        self._is_running = False  # a program that it started
        self._displaced = ""  # the operator's file, while another one is open

    def connect(self) -> dict[str, Any]:
        """Returns how the HAL component is set up."""
        theirs = _environment_of(task := _task_process())
        os.environ["HOME"] = theirs.get("HOME", "")  # its status has the tool table from there
        sys.path += filter(None, theirs.get("PYTHONPATH", "").split(":"))  # of a build in place
        try:
            import hal
            import linuxcnc
        except ImportError as error:
            raise RefusalError(
                f"{sys.executable} cannot load LinuxCNC's modules ({error}); set driver.python to "
                "the Python that LinuxCNC uses"
            ) from None
        linuxcnc.nmlfile = str(task / "cwd" / theirs.get("NMLFILE", linuxcnc.nmlfile))
        self._lock = _locked()
        self._hal, self._linuxcnc = hal, linuxcnc
        self._component = hal.component(f"{COMPONENT}-node-{os.urandom(4).hex()}")
        self._component.ready()
        if not hal.component_exists("sparse_ilc"):
            raise RefusalError(
                "LinuxCNC runs without the sparse_ilc component; add HALFILE = sparse_ilc.tcl and "
                "[SPARSE_ILC] to its INI file, and restart it"
            )
        self._tables = hal.stream(self._component, TABLE_KEY)
        self._recording = hal.stream(self._component, RECORDING_KEY)
        self._status, self._command = linuxcnc.stat(), linuxcnc.command()
        self._errors = linuxcnc.error_channel()
        joints = range(len(self._tables.element_types) // 2 - 1)
        return {name: self._get(name) for name in SETTINGS} | {
            name: [self._get(f"{name}-{at}") for at in joints] for name in ("joint", "limit")
        }

    def poll(self) -> dict[str, Any]:
        """It also feeds the component's watchdog, so that watches the node, not this process."""
        self._set("heartbeat", (self._get("heartbeat") + 1) % 2**31)
        status, names = self._status, self._linuxcnc
        status.poll()
        # The pins first: once `arm` is clear, all rows of that trial are in the stream.
        pins = {name: self._get(name) for name in PINS}
        return pins | {
            "rows": list(iter(self._recording.read, None)),
            "is_loading": self._tables.readable,
            "in_emergency_stop": status.task_state == names.STATE_ESTOP,
            "is_on": status.task_state == names.STATE_ON,
            "unhomed": [joint for joint in range(status.joints) if not status.homed[joint]],
            "is_idle": status.interp_state == names.INTERP_IDLE and status.queue == 0,
            "is_at_rest": bool(status.inpos),
            "is_paused": bool(status.paused or status.interp_state == names.INTERP_PAUSED),
            "position": status.position,
            "has_had_error": status.interpreter_errcode != 0,
            "last_line": status.command,
            "overrides": [status.feedrate, status.rapidrate],
        }

    def write(self, records: list[list[float]]) -> int:
        """Returns how many there was space for."""
        for count, record in enumerate(records):
            if not self._tables.writable:
                return count
            self._tables.write(tuple(record))
        return len(records)

    def arm(self, checksum: int) -> None:
        self._set("arm", checksum)

    def open(self, program: str) -> bool:
        """Whether LinuxCNC has opened it. Nothing moves."""
        self._select_automatic_mode()
        if not self._displaced and self._status.file != program:
            self._displaced = self._status.file
        return self._open(program)

    def begins_with_percent(self, program: str) -> bool:
        with Path(program).open("rb") as file:
            return file.read(4096).lstrip().startswith(b"%")

    def run(self) -> None:
        """It returns once LinuxCNC has taken the command."""
        self._select_automatic_mode()
        self._is_running = True
        self._command.auto(self._linuxcnc.AUTO_RUN, 0)

    def finish(self) -> None:
        """The program has ended. The screen's Run must start the file that the screen shows."""
        displaced, self._displaced, self._is_running = self._displaced, "", False
        if displaced:
            self._open(displaced)

    def abort(self) -> bool:
        """Whether there was a trial to abort, which an earlier bridge may have begun."""
        has_trial = self._is_running or bool(self._get("arm"))
        self.arm(0)
        if has_trial:
            self._command.abort()
        self.finish()
        return has_trial

    def messages(self) -> list[str]:
        """LinuxCNC's errors since the last call, unless its screen has taken them."""
        kinds = self._linuxcnc.NML_ERROR, self._linuxcnc.OPERATOR_ERROR
        return [text for kind, text in iter(self._errors.poll, None) if kind in kinds]

    def _select_automatic_mode(self) -> None:
        """AXIS leaves that mode after every program."""
        self._status.poll()
        if self._status.task_mode != self._linuxcnc.MODE_AUTO:
            self._command.mode(self._linuxcnc.MODE_AUTO)
            self._command.wait_complete(COMMAND_SECONDS)

    def _open(self, program: str) -> bool:
        self._command.program_open(program)
        return bool(self._command.wait_complete(COMMAND_SECONDS) == self._linuxcnc.RCS_DONE)

    def _get(self, name: str) -> Any:
        return self._hal.get_value(f"{COMPONENT}.{name}".replace("_", "-"))

    def _set(self, name: str, value: int) -> None:
        self._hal.set_p(f"{COMPONENT}.{name}", str(value))


def _task_process() -> Path:
    """The folder in /proc of the running LinuxCNC. A simulated one has another namespace."""
    is_foreign = False
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "comm").read_text().strip() != "milltask":
                continue
            if os.geteuid() not in (0, process.stat().st_uid):
                is_foreign = True
            elif (process / "ns/ipc").samefile("/proc/self/ns/ipc"):
                return process
    if is_foreign:
        raise RefusalError("LinuxCNC belongs to another user; start the node as that user")
    raise RefusalError("LinuxCNC is not running on this computer; start it first")


def _environment_of(process: Path) -> dict[str, str]:
    entries = os.fsdecode((process / "environ").read_bytes()).split("\0")
    return dict(entry.partition("=")[::2] for entry in entries)


def _locked() -> socket.socket:
    """An abstract name, which the kernel frees with this process. Nothing listens on it."""
    lock, deadline = socket.socket(socket.AF_UNIX), time.monotonic() + LOCK_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError):
            lock.bind(f"\0{COMPONENT}-linuxcnc")
            return lock
        time.sleep(0.05)
    raise RefusalError("another sparse-ilc node is connected to this LinuxCNC; end that one first")


def serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # LinuxCNC's libraries print there
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # from LinuxCNC, as it shuts down
    bridge = Bridge()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            for line in sys.stdin.buffer:
                method, *arguments = json.loads(line)
                try:
                    reply = {"result": getattr(bridge, method)(*arguments)}
                except RefusalError as refusal:
                    reply = {"error": str(refusal)}
                except Exception as error:
                    reply = {"error": f"LinuxCNC does not answer ({error!r}); restart it"}
                replies.write(json.dumps(reply) + "\n")
                replies.flush()
        finally:
            with suppress(Exception):
                bridge.abort()


if __name__ == "__main__":
    serve()
