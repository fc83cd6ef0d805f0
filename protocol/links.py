"""The link for an address. Each is imported when chosen, which keeps a node's start light."""

from sparse_ilc.protocol.addresses import Address, CanAddress
from sparse_ilc.protocol.link import LearnerLink, NodeLink


def learner_link(address: Address) -> LearnerLink:
    if isinstance(address, CanAddress):
        from sparse_ilc.protocol.can_link import CanLearnerLink

        return CanLearnerLink(address)
    from sparse_ilc.protocol.zeromq import ZmqLearnerLink

    return ZmqLearnerLink(address)


def node_link(address: Address) -> NodeLink:
    if isinstance(address, CanAddress):
        from sparse_ilc.protocol.can_link import CanNodeLink

        return CanNodeLink(address)
    from sparse_ilc.protocol.zeromq import ZmqNodeLink

    return ZmqNodeLink(address)
