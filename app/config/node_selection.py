"""Where an experiment runs: on the node that it names, or on a local one."""

from sparse_ilc.config.link import LEARNER_LINK_KEYS, learners_address, node_table
from sparse_ilc.config.node import read_node
from sparse_ilc.config.rig import read_rig
from sparse_ilc.config.table import Table
from sparse_ilc.config.trial_node import read_trial_node
from sparse_ilc.drivers.function import FunctionDriver
from sparse_ilc.files.raw import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.addresses import Address


def select_node(file: Table, reference: Array | None, virtual_time: bool) -> Address | LocalNode:
    """Without a `reference`, a simulated stage has no default limits."""
    if "address" in node_table(file):
        return learners_address(file)
    if "simulator" not in file and "driver" not in file:
        raise file.error(
            "simulator",
            "is missing; add a [simulator] table, a [driver] one, or a node's address under [node]",
        )
    link = file.table("link", LEARNER_LINK_KEYS)
    if link.values.get("local", "zmq") not in ("zmq", "can"):
        raise link.error("local", 'must be "zmq" or "can"')
    rig = read_rig(file, local=True) if "rig" in file else None
    settings = read_node(file, virtual_time=virtual_time, reference=reference, rig=rig)
    return LocalNode(settings, on_can=link.values.get("local") == "can", rig=rig)


def function_node(file: Table, driver: FunctionDriver, virtual_time: bool) -> LocalNode:
    """In the caller's own thread, where the function's tools and sessions are."""
    if "driver" in file or "address" in node_table(file):
        key = "driver" if "driver" in file else "node.address"
        raise file.error(key, "and play both give the machine; keep one of them")
    settings = read_trial_node(file, driver, virtual_time=virtual_time)
    return LocalNode(settings, on_can=False, in_process=True)
