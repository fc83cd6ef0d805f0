"""An EtherCAT rig's cable: a veth pair in a network namespace of its own.

The rig stays outside, and has only a socket in there. So it cannot reach a real interface. A user
other than root gets the rights for this from a user namespace.
"""

import ctypes
import os
import select
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from sparse_ilc.plant_sim.rigs.ethercat.datagrams import ETHERTYPE
from sparse_ilc.protocol.link import LinkError

INTERFACE, SLAVES_END = "silc-master", "silc-slaves"
_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"
_PACKAGES = {"ip": "iproute2", "unshare": "util-linux"}
_LONGEST_FRAME = 1518


class VethPort:
    """Its `address` is the id of a process in the namespace."""

    def __init__(self) -> None:
        user = ["--user", "--map-root-user"] * bool(os.geteuid())
        script = [sys.executable, "-I", "-S", str(Path(__file__).with_name("holder.py"))]
        self._lifeline, theirs = socket.socketpair()
        with theirs:
            self._holder = subprocess.Popen(
                ["unshare", *user, "--net", *script, INTERFACE, SLAVES_END, str(ETHERTYPE)],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env={**os.environ, "PATH": _PATH},
                start_new_session=True,  # Ctrl-C reaches the rig alone
            )
        descriptors = socket.recv_fds(self._lifeline, 1, 1)[1]
        if not descriptors:
            raise LinkError(
                "the EtherCAT rig needs a network namespace with a veth pair, which this system "
                f"refuses ({self._end_holder()}); allow unprivileged user namespaces, or run it "
                "as root outside a container"
            )
        self._socket, self.address = socket.socket(fileno=descriptors[0]), str(self._holder.pid)

    def read(self, timeout: float) -> list[bytes]:
        with suppress(OSError):  # an interface that goes down is reported once, as an error
            if select.select([self._socket], [], [], timeout)[0]:
                return [self._socket.recv(_LONGEST_FRAME, socket.MSG_DONTWAIT)]
        return []

    def write(self, frames: list[bytes]) -> None:
        for frame in frames:
            with suppress(OSError):  # the link is down
                self._socket.send(frame)

    def close(self) -> None:
        self._socket.close()
        self._end_holder()

    def _end_holder(self) -> str:
        """Returns its last words."""
        self._lifeline.close()
        return self._holder.communicate()[1].decode(errors="replace").strip().rpartition("\n")[2]


def missing_tools() -> str:
    """As a message, or empty."""
    missing = " ".join(v for k, v in _PACKAGES.items() if not shutil.which(k, path=_PATH))
    advice = f"on Debian, install them with `sudo apt-get install {missing}`"
    return missing and f"the EtherCAT rig needs the programs ip and unshare; {advice}"


def enter_command(pid: int) -> list[str]:
    """The words before a command that is to run beside the rig's interface."""
    user = ["--user", "--preserve-credentials"] * bool(os.geteuid())
    return ["nsenter", f"--target={pid}", *user, "--net"]


def enter(pid: int) -> None:
    """Move this thread in. A process that is not root's must have no other thread."""
    for kind in ("user", "net"):
        theirs = Path(f"/proc/{pid}/ns/{kind}")
        if not theirs.samefile(f"/proc/thread-self/ns/{kind}"):
            with theirs.open("rb") as file:
                if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), 0):
                    raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
