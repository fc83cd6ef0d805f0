"""A node for one run, in processes of its own, on a free loopback port or a CAN bus of its own.

The node lives only while its standard input is open, so it ends with its parent however that ends.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.loop_process import QUIT_SECONDS
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.errors import RunError
from sparse_ilc.protocol.addresses import ANY_FREE_PORT, Address, parse_address
from sparse_ilc.protocol.can_hub import CanHub
from sparse_ilc.protocol.links import node_link


@dataclass(frozen=True, eq=False)
class LocalNode:
    settings: NodeSettings
    on_can: bool

    @contextmanager
    def running(self, first_trial: int = 0) -> Iterator[Address]:
        """Yields the node's address. On leaving, both of its processes have ended."""
        settings = self.settings
        if first_trial and isinstance(settings.driver, SimulatedDriver):
            settings.driver.stage.reseed(first_trial)  # or a resumed run would meet its noise again
        with ExitStack() as stack:
            hub = stack.enter_context(closing(CanHub(ports=2))) if self.on_can else None
            own = stack.enter_context(_process(settings, hub.address(0) if hub else ANY_FREE_PORT))
            if not settings.virtual_time:
                realtime.keep_off(realtime.loop_cpu(settings.cpu))
            yield parse_address(hub.address(1) if hub else own)


@contextmanager
def _process(settings: NodeSettings, address: str) -> Iterator[str]:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],  # -P: the user's folder shadows no module
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C reaches the learner alone, which stops the node in order
    )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        with suppress(BrokenPipeError):
            pickle.dump((settings, address), process.stdin)  # to our own child, never a file
            process.stdin.flush()
        address = process.stdout.readline().decode().strip()
        if not address:
            raise RunError("the local node ended as it started; its own message is above")
        yield address
    finally:
        try:
            # This closes its input, and returns when both processes have closed their output.
            process.communicate(timeout=QUIT_SECONDS + 1)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def _main() -> None:
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the parent gave up early
        settings, address = pickle.load(sys.stdin.buffer)
        serve(
            settings,
            lambda: node_link(parse_address(address)),
            on_listening=lambda bound, _: print(bound, flush=True),
            abandoned=lambda: bool(select.select([sys.stdin], [], [], 0)[0]),
        )


if __name__ == "__main__":
    _main()
