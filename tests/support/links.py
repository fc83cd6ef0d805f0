"""Each kind of link, as the tables of a node's file and of an experiment that reach each other."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

from sparse_ilc.config.link import learners_address
from sparse_ilc.config.table import Table
from sparse_ilc.files.keys import write_key_pair
from sparse_ilc.protocol.can_hub import CanHub
from sparse_ilc.protocol.links import learner_link
from support.processes import running_node
from support.wafer import write_node_file

KINDS = ("zmq", "curve", "can", "can-fd")


@dataclass
class Reach:
    """A running node. Port 1 of a CAN bus is the learner's; an operator takes another."""

    folder: object
    process: object
    address: str
    link: dict
    hub: CanHub | None

    def tables(self, port=1):
        options = "&data_bitrate=2000000" * ("data_bitrate" in self.address)
        address = self.hub.address(port) + options if self.hub else self.address
        return {"node": {"address": address}, "link": self.link}

    def open(self, port=1):
        return closing(learner_link(learners_address(Table(self.tables(port), self.folder / "x"))))


@contextmanager
def node_on(kind, folder, *flags, **changes):
    with closing(CanHub(ports=3)) as hub:
        own, learners, address = {}, {}, "tcp://127.0.0.1:*"
        if kind == "curve":
            for name in ("node", "learner"):
                write_key_pair(folder / name)
            own = {"secret_key": "node.secret", "allowed_keys": ["learner.public"]}
            learners = {"secret_key": "learner.secret", "node_key": "node.public"}
        if kind.startswith("can"):
            address = hub.address(0) + "&data_bitrate=2000000" * (kind == "can-fd")
        file = write_node_file(folder, node={"address": address}, link=own, **changes)
        with running_node(file, *flags) as (bound, process):
            yield Reach(folder, process, bound, learners, hub if kind.startswith("can") else None)
