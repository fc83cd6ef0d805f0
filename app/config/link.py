"""Where a node is, from node.address and the keys under [link]."""

from dataclasses import replace

from sparse_ilc.config.table import Table
from sparse_ilc.files.keys import read_key_pair, read_public_key
from sparse_ilc.protocol.addresses import Address, Keys, TcpAddress, parse_address
from sparse_ilc.protocol.link import LinkError

NODE_LINK_KEYS = ("secret_key", "allowed_keys")
LEARNER_LINK_KEYS = (
    "secret_key",
    "node_key",
    "local",
    "compress",
    "command_resolution",
    "error_resolution",
)


def node_table(file: Table) -> Table:
    keys = "address", "settle_timeout", "cpu", "controller", "feedforward", "holding_effort"
    return file.table("node", keys)


def nodes_own_address(file: Table) -> Address:
    link = file.table("link", NODE_LINK_KEYS)
    if not link.values:
        return _address(file, None)
    allowed = tuple(link.read_each("allowed_keys", read_public_key))
    return _address(file, Keys(*link.read("secret_key", read_key_pair), allowed))


def learners_address(file: Table) -> Address:
    link, keys = file.table("link", LEARNER_LINK_KEYS), None
    if "secret_key" in link or "node_key" in link:
        keys = Keys(
            *link.read("secret_key", read_key_pair), (link.read("node_key", read_public_key),)
        )
    return with_a_port(file, _address(file, keys))


def operators_address(file: Table) -> Address:
    """From an experiment file, or from the node's own."""
    if any(key in file for key in ("model", "task", "identify")):
        return learners_address(file)
    address = with_a_port(file, nodes_own_address(file))
    if isinstance(address, TcpAddress) and (keys := address.keys):  # a node accepts its own key
        host = "127.0.0.1" if address.host in ("*", "0.0.0.0") else address.host
        return TcpAddress(host, address.port, replace(keys, peers=(keys.public,)))
    return address


def with_a_port(file: Table, address: Address) -> Address:
    if str(address).endswith(":*"):
        raise node_table(file).error("address", "needs a port; give the one the node printed")
    return address


def _address(file: Table, keys: Keys | None) -> Address:
    node = node_table(file)
    try:
        return parse_address(node.text("address", "an address such as tcp://127.0.0.1:5555"), keys)
    except LinkError as error:
        raise node.error("address", str(error)) from None
