"""`sparse-ilc node`: an execution node that waits for learners."""

from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.config.node import NODE_FILE_KEYS, read_address, read_node
from sparse_ilc.config.table import Table
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.errors import RunError
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.zeromq import ZmqNodeLink


def run_node(path: Path, *, virtual_time: bool) -> None:
    file = Table.load(path).allow(NODE_FILE_KEYS)
    address, settings = read_address(file), read_node(file, virtual_time=virtual_time)
    console = Console()
    try:
        fault = serve(
            settings,
            lambda: ZmqNodeLink(address),
            on_listening=lambda bound: console.say(f"Listening on {bound}"),
            on_fault=lambda new: console.say(f"Fault: {new.detail}. Restart the node to clear it."),
        )
    except LinkError as error:
        raise RunError(str(error)) from None
    if fault:
        raise RunError(f"the node ended with a fault ({fault.cause})")
