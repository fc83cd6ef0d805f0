"""A node for one run, in processes of its own, on a free loopback port.

The node lives only while its standard input is open, so it ends with its parent however that ends.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sparse_ilc.controller.node.loop_process import QUIT_SECONDS
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.errors import RunError
from sparse_ilc.protocol.zeromq import ANY_FREE_PORT, ZmqNodeLink


@contextmanager
def local_node(settings: NodeSettings) -> Iterator[str]:
    """Yields the node's address. On leaving, both of its processes have ended."""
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
            pickle.dump(settings, process.stdin)  # to our own child; no file is ever unpickled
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
        serve(
            pickle.load(sys.stdin.buffer),
            lambda: ZmqNodeLink(ANY_FREE_PORT),
            on_listening=lambda address: print(address, flush=True),
            abandoned=lambda: bool(select.select([sys.stdin], [], [], 0)[0]),
        )


if __name__ == "__main__":
    _main()
