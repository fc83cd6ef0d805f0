"""A session with a node, which is started first if it is a local one."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple

from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.node.in_process import InProcessLink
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
        link: LearnerLink
        if isinstance(where, LocalNode) and where.in_process:
            link = InProcessLink(where.settings)
        elif isinstance(where, LocalNode):
            address = stack.enter_context(where.running(first_trial))
            link = relayed_if_possible(address) if where.times_out else learner_link(address)
        else:
            link = relayed_if_possible(where)
        node = NodeClient(stack.enter_context(closing(link)))
        try:
            welcome = node.connect(owner)
            if isinstance(link, RelayedLink):
                link.send_while_computing(node.alive_frame)
            yield Connection(node, welcome, link.address)
        finally:
            with suppress(NodeError, LinkError):  # the first failure is the one to report
                node.release(halt=True, patience=_HALT_PATIENCE_SECONDS)
