"""A drive's parameters by CoE, through pysoem's mailbox."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import al_states, watchdog
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.ethercat.registers import State
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters

_UNEXPECTED_REPLY, _GENERAL_ERROR = 1, 0x08000000  # a packet error of SOEM, and an abort code


class CoeClient(Parameters):
    """The watchdog's register passes for one more parameter, so that it is restored like them."""

    def __init__(self, port: Port, position: int) -> None:
        super().__init__(position)
        self._port = port
        self.is_pre_operational = True

    @property
    def _slave(self) -> Any:
        return self._port.master.slaves[self.node - 1]  # each scan makes new ones

    def upload(self, entry: Entry) -> bytes:
        if entry is watchdog.TIME:
            return watchdog.read_time(self._port, self.node).to_bytes(entry.size, "little")
        with self._transfer("read", entry):
            return bytes(self._slave.sdo_read(entry.index, entry.sub))

    def download(self, entry: Entry, data: bytes) -> None:
        self.make_pre_operational()  # above it, a drive refuses or overwrites what is mapped
        if entry is watchdog.TIME:
            watchdog.write_time(self._port, self.node, int.from_bytes(data, "little"))
            return
        with self._transfer("write", entry):
            self._slave.sdo_write(entry.index, entry.sub, data)

    def read_mailbox(self) -> None:
        """Any transfer first passes a waiting emergency to the slave's callback."""
        self.get(o.STATUSWORD)

    def make_pre_operational(self) -> None:
        if not self.is_pre_operational:
            al_states.bring_to(self._port, [self.node], State.PRE_OP)
            self.is_pre_operational = True

    @contextmanager
    def _transfer(self, verb: str, entry: Entry) -> Iterator[None]:
        import pysoem

        try:
            yield
        except pysoem.SdoError as error:
            raise AbortError(self.node, verb, entry, error.abort_code % 2**32) from None
        except (pysoem.WkcError, pysoem.PacketError, pysoem.MailboxError) as error:
            is_odd = isinstance(error, pysoem.PacketError) and error.error_code == _UNEXPECTED_REPLY
            if is_odd and verb == "write":  # SOEM knows an abort only if its unused bits are 0
                raise AbortError(self.node, verb, entry, _GENERAL_ERROR) from None
            (status,) = al_states.read_statuses(self._port, [self.node])
            problem = f"did not answer a request to {verb} {entry}. It is in {status}"
            raise DriverError(
                f"drive {self.node} {problem if status else al_states.DISAPPEARED}"
            ) from None
