"""The network interface: pysoem's master, and frames of our own on the same socket.

Theory of operation. SOEM waits for a frame in whole scheduler ticks, so a silent bus blocks it for
several periods, and its process data cannot carry the slaves' states. pysoem therefore scans the
bus, reads EEPROMs, runs the mailboxes and measures the clocks, while the cycle and plain registers
use frames of our own. Both use SOEM's socket, so that no second one fills up with replies that
nobody reads. Each ignores the other's frames, because their indices differ.
"""

import fcntl
import os
import socket
import struct
from contextlib import ExitStack, suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import frames
from sparse_ilc.drivers.cia402.ethercat.frames import Datagram
from sparse_ilc.drivers.cia402.profile import waiting

LEAST_PATIENCE, MAILBOX_SECONDS = 0.05, 0.7
ATTEMPTS = 3  # within the patience
HANDOVER_SECONDS = 0.5  # a loop that has just been killed may still hold the interface
_INDICES = range(16, 256)  # SOEM uses those below
_LONGEST_FRAME = 1518
_SIOCGIFFLAGS, _IFF_UP, _IFF_RUNNING = 0x8913, 0x01, 0x40


class Port:
    """`patience` is how long a reply may take outside the cycle, in seconds."""

    def __init__(self, interface: str, patience: float) -> None:
        self.interface, self.patience = interface, max(patience, LEAST_PATIENCE)
        self._indices, self._silent_until = cycle(_INDICES), 0.0
        try:
            socket.if_nametoindex(interface)  # SOEM would bind to an arbitrary one instead
        except OSError:
            names = ", ".join(name for _, name in socket.if_nameindex())
            raise DriverError(
                f"there is no network interface {interface}, only {names}. Check driver.interface"
            ) from None
        with ExitStack() as stack:
            _claim(stack.enter_context(socket.socket(socket.AF_UNIX)), interface)
            others = _descriptors()
            self.master = _new_master(self.patience)
            stack.callback(self.master.close)
            try:
                self.master.open(interface)
            except ConnectionError:
                raise DriverError(
                    f"{interface} cannot be opened. EtherCAT needs the capabilities CAP_NET_RAW "
                    "and CAP_NET_ADMIN: see docs/ethercat.md"
                ) from None
            self._socket = stack.enter_context(_packet_socket_among(_descriptors() - others))
            self.close = stack.pop_all().close

    @property
    def hardware_address(self) -> str:
        return str(self._socket.getsockname()[-1].hex())

    def round_trip(self, frame: bytearray, deadline: float) -> bytes | None:
        """None if the frame has not returned by then. Replies to earlier frames are dropped."""
        frame[frames.INDEX_AT] = index = next(self._indices)
        try:
            self._socket.send(frame)
        except OSError:  # the link is down, so this frame is lost like any other
            waiting.sleep(deadline - waiting.now())
            return None
        while (reply := self._receive(deadline)) is not None:
            if len(reply) >= len(frame) and reply[frames.INDEX_AT] == index:
                return reply
        return None

    def transact(self, *datagrams: Datagram) -> list[tuple[int, int]]:
        """Each datagram's value and working counter. Silence is not waited out twice in a row."""
        if waiting.now() >= self._silent_until:
            for _ in range(ATTEMPTS):
                deadline = waiting.now() + self.patience / ATTEMPTS
                if reply := self.round_trip(frames.pack(datagrams), deadline):
                    return frames.values(reply, datagrams)
            self._silent_until = waiting.now() + self.patience
        raise self.silence()

    def ask(self, *datagrams: Datagram) -> list[int | None]:
        """None for a datagram that no slave has answered."""
        return [value if counter else None for value, counter in self.transact(*datagrams)]

    def hears_frames(self, seconds: float) -> bool:
        return self._receive(waiting.now() + seconds) is not None

    def silence(self) -> DriverError:
        request = struct.pack("16s24x", os.fsencode(self.interface))
        try:
            (flags,) = struct.unpack_from(
                "H", fcntl.ioctl(self._socket, _SIOCGIFFLAGS, request), 16
            )
        except OSError:
            return DriverError(f"the interface {self.interface} has gone. Check its adapter")
        if not flags & _IFF_UP:
            reason = f"it is down. Bring it up with `ip link set {self.interface} up`"
        elif not flags & _IFF_RUNNING:
            reason = "it has no link. Check the cable, and the power of the first slave"
        else:
            reason = "no frame returns. Check that its cable goes to the first slave's IN port"
        return DriverError(f"the EtherCAT bus on {self.interface} is silent, because {reason}")

    def _receive(self, deadline: float) -> bytes | None:
        while waiting.readable(self._socket, deadline - waiting.now()):
            try:
                return self._socket.recv(_LONGEST_FRAME, socket.MSG_DONTWAIT)
            except OSError:  # an interface that goes down is reported once, as an error
                continue
        return None


def _new_master(patience: float) -> Any:
    import pysoem

    timeouts, microseconds = pysoem.settings.timeouts, round(1e6 * patience)
    timeouts.ret = timeouts.safe = timeouts.eeprom = timeouts.tx_mailbox = microseconds
    master = pysoem.Master()
    master.always_release_gil = True
    master.sdo_read_timeout = master.sdo_write_timeout = round(1e6 * max(patience, MAILBOX_SECONDS))
    return master


def _claim(lock: socket.socket, interface: str) -> None:
    """An abstract name belongs to one network namespace, and is freed when its process ends."""

    def is_claimed() -> bool:
        with suppress(OSError):
            lock.bind(f"\0sparse-ilc/ethercat/{socket.if_nametoindex(interface)}")
            return True
        return False

    if not waiting.wait_until(is_claimed, HANDOVER_SECONDS, pause=0.01):
        raise DriverError(
            f"another sparse-ilc node or command is using {interface}. A bus has one master, so "
            "end that one first"
        )


def _descriptors() -> set[tuple[int, int]]:
    """The number and inode of each that is open."""
    found = set()
    for path in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found.add((int(path.name), os.fstat(int(path.name)).st_ino))
    return found


def _packet_socket_among(descriptors: set[tuple[int, int]]) -> socket.socket:
    """pysoem does not give its socket away. Another thread may have opened others meanwhile."""
    for number, _ in descriptors:
        with suppress(OSError):
            candidate = socket.socket(fileno=number)
            try:
                if candidate.family == socket.AF_PACKET:
                    candidate.set_inheritable(False)
                    return candidate.dup()
            finally:
                candidate.detach()
    raise DriverError("pysoem has opened no packet socket. Install pysoem 1.1 for Linux")
