"""The namespaces in which EtherCAT is tested, never on this computer's own interfaces."""

import ctypes
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

CAP_SYS_ADMIN, CLONE_NEWNET = 21, 0x40000000


def _lack():
    if missing := [each for each in ("ip", "unshare", "tshark") if not shutil.which(each)]:
        return f"{' and '.join(missing)} not found; tests/ethercat/install installs what is needed"
    status = Path("/proc/self/status").read_text()
    if not int(status.split("CapEff:")[1].split()[0], 16) >> CAP_SYS_ADMIN & 1:
        return "these tests change namespaces; run them as root"
    return ""


NEEDS_ETHERCAT = [
    pytest.mark.long,
    pytest.mark.skipif(
        bool(_lack()) and os.environ.get("SPARSE_ILC_ETHERCAT") != "required", reason=_lack()
    ),
]


@contextmanager
def inside(pid):
    """This thread, and the threads and processes that it starts, use that process's network."""

    def enter(namespace):
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "cannot change the network namespace")

    with (
        Path("/proc/thread-self/ns/net").open("rb") as own,
        Path(f"/proc/{pid}/ns/net").open("rb") as other,
    ):
        enter(other)
        try:
            yield
        finally:
            enter(own)
