"""Validation of the keys that locate the drives: the bus address and the node ids."""

from sparse_ilc.drivers import options
from sparse_ilc.protocol.addresses import CanAddress, parse_address
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.wire import MAX_AXES


def bus_address(text: object) -> CanAddress:
    if not isinstance(text, str) or not text.startswith("can://"):
        raise ValueError(
            f'address must be written as "can://socketcan/can0?bitrate=1000000", not {text!r:.60}'
        )
    try:
        address = parse_address(text)
    except LinkError as error:
        raise ValueError(f"address {error}") from None
    assert isinstance(address, CanAddress)
    if address.node or address.timing.data_bitrate:
        raise ValueError("address takes neither node nor data_bitrate; name the drives in node_ids")
    return address


def node_list(value: object, host: int) -> list[int]:
    each = value if isinstance(value, list) else [value]
    nodes = [options.whole(node, "node_ids", 1, 127) for node in each]
    if not 0 < len(nodes) <= MAX_AXES or len({*nodes, host}) <= len(nodes):
        raise ValueError(
            "node_ids must list one id for each axis, all different, and none equal to host_id = "
            f"{host}"
        )
    return nodes
