"""The simulated LinuxCNC machine of deploy/linuxcnc, in namespaces of its own.

The first process of the namespaces lives only while its standard input is open. When it ends, the
kernel ends every other process in them, and frees their shared memory and their /tmp. So nothing
is left, however this process ends.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from sparse_ilc.controller.errors import RunError
from sparse_ilc.controller.progress import working_on

DEPLOY = Path(str(files("sparse_ilc.drivers.linuxcnc"))) / "deploy"
FOLDER = Path("/tmp/machine/sim")  # as the machine sees it
STARTING_SECONDS, ANSWER_SECONDS, ENDING_SECONDS = 120.0, 30.0, 10.0

_PYTHON = "/usr/bin/python3"
_ENVIRONMENT = {"PATH": "/usr/bin:/bin:/usr/sbin:/sbin", "HOME": "/tmp", "LC_ALL": "C.UTF-8"}
_PACKAGES = {
    "linuxcnc": "linuxcnc-uspace",
    "halcompile": "linuxcnc-uspace-dev",
    "gcc": "build-essential",
    "make": "build-essential",
    "unshare": "util-linux",
}
_NAMESPACES = ["--net", "--ipc", "--pid", "--mount"]
_READY = "DUMMY DISPLAY"
_NOBODY = 65534  # LinuxCNC refuses to run as root

# The part of the machine's operator, which the driver never plays.
_SWITCH_ON = """
import linuxcnc, time
status, command = linuxcnc.stat(), linuxcnc.command()
while True:
    status.poll()
    if status.task_state == linuxcnc.STATE_ESTOP:
        command.state(linuxcnc.STATE_ESTOP_RESET)
    elif status.task_state != linuxcnc.STATE_ON:
        command.state(linuxcnc.STATE_ON)
    elif not all(status.homed[: status.joints]):
        command.mode(linuxcnc.MODE_MANUAL)
        command.teleop_enable(0)
        command.home(-1)
    elif status.inpos:
        break
    time.sleep(0.25)
"""


@dataclass(frozen=True)
class LocalLinuxCnc:
    pid: int  # of the first process in its namespaces

    @property
    def enter(self) -> list[str]:
        """The words before a command that is to run beside LinuxCNC."""
        if os.geteuid():
            user = ["--user", "--preserve-credentials"]
        else:
            user = [f"--setuid={_NOBODY}", f"--setgid={_NOBODY}"]
        return ["nsenter", f"--target={self.pid}", *_NAMESPACES, *user]

    @property
    def driver_keys(self) -> dict[str, Any]:
        """Its stage waits for a servo cycle that is late, which so leaves no gap."""
        return {
            "name": "linuxcnc",
            "program": str(FOLDER / "part.ngc"),
            "joints": [0, 1],
            "clock": "lock-step",
            "python": [*self.enter, _PYTHON],
        }

    @property
    def folder(self) -> Path:
        """FOLDER, as seen from outside."""
        return Path(f"/proc/{self.pid}/root{FOLDER}")

    def execute(self, *command: str) -> str:
        try:
            return subprocess.run(
                [*self.enter, *command],
                env=_ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                check=True,
                timeout=ANSWER_SECONDS,
            ).stdout
        except subprocess.CalledProcessError as error:
            raise RunError(f"{command[0]} failed beside LinuxCNC: {error.stderr}") from None
        except subprocess.TimeoutExpired:
            raise RunError("the simulated LinuxCNC machine does not answer; try again") from None

    def switch_on(self) -> None:
        """Resets the emergency stop, switches the machine on and homes it."""
        self.execute(_PYTHON, "-c", _SWITCH_ON)


@contextmanager
def simulated_linuxcnc(source: Path = DEPLOY) -> Iterator[LocalLinuxCnc]:
    """The machine is in emergency stop at first. `source` is deploy/linuxcnc, or a changed copy."""
    missing = {v for k, v in _PACKAGES.items() if not shutil.which(k, path=_ENVIRONMENT["PATH"])}
    if missing:
        raise RunError(
            "the simulated machine needs LinuxCNC 2.9 and a compiler; on Debian, install them with "
            f"`sudo apt-get install --no-install-recommends {' '.join(sorted(missing))}`"
        )
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            _start_command(),
            cwd=source,
            env=_ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C reaches this process alone, which ends things in order
        )
        try:
            yield _when_ready(process, log.fileno())
        finally:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=ENDING_SECONDS)
            process.kill()
            process.wait()


def _start_command() -> list[str]:
    """A user needs a user namespace too. LinuxCNC gets no privileges, so also no real time."""
    if os.geteuid():
        user, drop = ["--user", "--map-current-user", "--keep-caps"], ["--ambient-caps=-all"]
    else:
        user, drop = [], [f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"]
    unshare = ["unshare", *user, *_NAMESPACES, "--mount-proc", "--fork", "--kill-child"]
    return [*unshare, "bash", "sim/start.sh", "setpriv", "--no-new-privs", "--inh-caps=-all", *drop]


@working_on("starting the simulated LinuxCNC machine")
def _when_ready(process: "subprocess.Popen[bytes]", log: int) -> LocalLinuxCnc:
    deadline = time.monotonic() + STARTING_SECONDS
    while True:
        has_failed = process.poll() is not None or time.monotonic() > deadline
        text = os.pread(log, 2**20, 0).decode(errors="replace").strip()
        if has_failed:
            break
        if _READY in text:
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
            return LocalLinuxCnc(int(children))
        time.sleep(0.05)
    if text.startswith(("unshare:", "mount:")):
        raise RunError(
            f"the simulated machine needs namespaces, which this system refuses ({text}); "
            "allow unprivileged user namespaces, or run it as root outside a container"
        )
    raise RunError(f"the simulated LinuxCNC machine did not start. It said:\n{text}")
