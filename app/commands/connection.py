"""A session with a node, which is started first if it is a local one."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.addresses import Address
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Welcome

_HALT_PATIENCE_SECONDS = 3.0


@contextmanager
def connected(
    where: Address | LocalNode, owner: int, first_trial: int = 0
) -> Iterator[tuple[NodeClient, Welcome, Address]]:
    """If it is left before the node is released, the stage is halted."""
    with ExitStack() as stack:
        if isinstance(where, LocalNode):
            where = stack.enter_context(where.running(first_trial))
        node = NodeClient(stack.enter_context(closing(learner_link(where))))
        try:
            yield node, node.connect(owner), where
        finally:
            with suppress(NodeError, LinkError):  # the first failure is the one to report
                node.release(halt=True, patience=_HALT_PATIENCE_SECONDS)
