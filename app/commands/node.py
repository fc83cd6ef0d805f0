"""`sparse-ilc node`: an execution node that waits for learners."""

import os
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.config.link import nodes_own_address
from sparse_ilc.config.node import NODE_FILE_KEYS, read_node
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import RunError
from sparse_ilc.controller.node.notify import ServiceManager
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.links import node_link


def run_node(path: Path, *, virtual_time: bool) -> None:
    file = Table.load(path).allow(NODE_FILE_KEYS)
    address, settings = nodes_own_address(file), read_node(file, virtual_time=virtual_time)
    console = Console()
    try:
        fault = serve(
            settings,
            lambda: node_link(address),
            on_listening=lambda bound, lacking: console.say(
                f"Listening on {bound}" + (f"\nThe loop lacks {lacking}" if lacking else "")
            ),
            on_fault=lambda new: console.say(
                f"Fault: {new.detail}. The node is waiting for a reset."
            ),
            manager=ServiceManager(os.environ),
        )
    except LinkError as error:
        raise RunError(str(error)) from None
    if fault:
        raise RunError(f"the node ended with a fault ({fault.cause})")
