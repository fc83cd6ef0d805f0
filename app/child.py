"""A server in a process of its own, for one run.

It lives only while its standard input is open, so it ends with its parent however that ends.
"""

import io
import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from sparse_ilc.controller.errors import RunError
from sparse_ilc.protocol.link import LinkError

# It is given a function to tell its address to, and one that says when to end.
Server = Callable[[Callable[[str], None], Callable[[], bool]], None]

# Spinning BLAS threads would take the core that a node's loop needs.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def without_asammdf() -> Iterator[None]:
    """python-can loads asammdf if it is installed. That takes a second, and no bus needs it."""
    sys.modules.setdefault("asammdf", None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        if sys.modules.get("asammdf", sys) is None:
            del sys.modules["asammdf"]


def start_module(name: str) -> "subprocess.Popen[bytes]":
    """Unlike `multiprocessing`, this never imports the caller's script, so that needs no guard."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name],  # -P: the user's folder shadows no module
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**ONE_THREAD, **os.environ},
        start_new_session=True,  # Ctrl-C reaches the parent alone, which ends things in order
    )


def pipe_to_parent() -> BinaryIO:
    """Standard output, for the child's own messages. What it prints goes to standard error."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return pipe


@contextmanager
def child_process(server: Server, name: str, patience: float) -> Iterator[str]:
    """Yields the server's address. On leaving, it and all of its own children have ended."""
    process = start_module(__name__)
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        with suppress(BrokenPipeError):
            pickle.dump(server, process.stdin)  # to our own child, never a file
            process.stdin.flush()
        address = process.stdout.readline().decode().strip()
        if not address:
            raise RunError(f"the {name} ended as it started; its own message is above")
        yield address
    finally:
        try:
            # This closes its input, and returns when all processes have closed their output.
            process.communicate(timeout=patience)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def _main() -> None:
    parent = io.TextIOWrapper(pipe_to_parent())
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the parent gave up early
        server: Server = pickle.load(sys.stdin.buffer)
        server(
            lambda address: print(address, file=parent, flush=True),
            lambda: bool(select.select([sys.stdin], [], [], 0)[0]),
        )


if __name__ == "__main__":
    try:
        with without_asammdf():
            _main()
    except LinkError as error:
        sys.exit(f"sparse-ilc: {error}")
