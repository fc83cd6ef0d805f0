"""A session with a node, which is started first if it is a local one."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.node.in_process import InProcessLink
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.addresses import Address
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Welcome
from sparse_ilc.relay.link import RelayedLink, relayed_if_possible

_HALT_PATIENCE_SECONDS = 3.0


class Connection(NamedTuple):
    node: NodeClient
    welcome: Welcome
    address: str

    def require_timing(self, file: Table, virtual_time: bool) -> None:
        """Call it before anything is energised."""
        rate = self.welcome.sample_rate
        if not math.isclose(rate, file.positive("sample_rate")):
            raise file.error("sample_rate", f"must be the node's, which is {rate:g}")
        if virtual_time and not self.welcome.virtual_time:
            raise InputError(
                f"--virtual-time was given, but the node at {self.address} runs in real time; "
                "leave it out, or start the node with `--virtual-time` too"
            )


@contextmanager
def connected(where: Address | LocalNode, owner: int, first_trial: int = 0) -> Iterator[Connection]:
    """If it is left before the node is released, for whatever reason, the stage is braked."""
    with ExitStack() as stack:
        with working_on(
            "starting the node" if isinstance(where, LocalNode) else "opening the link"
        ):
            link = stack.enter_context(closing(_link_to(where, first_trial, stack)))
        node = NodeClient(link)
        try:
            with working_on("waiting for the node to answer"):
                welcome = node.connect(owner)
            if isinstance(link, RelayedLink):
                link.send_while_computing(node.alive_frame)
            yield Connection(node, welcome, link.address)
        finally:
            # The first failure is the one to report.
            with suppress(NodeError, LinkError), working_on("braking the stage"):
                node.release(halt=True, patience=_HALT_PATIENCE_SECONDS)


def _link_to(where: Address | LocalNode, first_trial: int, stack: ExitStack) -> LearnerLink:
    if not isinstance(where, LocalNode):
        return relayed_if_possible(where)
    if where.in_process:
        return InProcessLink(where.settings)
    address = stack.enter_context(where.running(first_trial))
    return relayed_if_possible(address) if where.times_out else learner_link(address)
