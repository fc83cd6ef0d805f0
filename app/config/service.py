"""The [service] table, and the rounding under [link]: how the trial cycle runs."""

import numpy as np

from sparse_ilc.config.link import LEARNER_LINK_KEYS
from sparse_ilc.config.simulator import non_negative
from sparse_ilc.config.table import Table
from sparse_ilc.controller.service.compression import Compression
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.records import Task
from sparse_ilc.model import Model
from sparse_ilc.protocol.can_cost import BusTiming


def read_plan(file: Table, model: Model, tasks: list[Task], *, exact: bool) -> Plan:
    """`exact` turns all rounding off, whatever the file says."""
    link = file.table("link", LEARNER_LINK_KEYS)
    axes = {"command_resolution": model.inputs, "error_resolution": model.outputs}
    resolutions = [non_negative(link, key, n) if key in link else None for key, n in axes.items()]
    if exact or not link.flag("compress", default=True):
        resolutions = [np.zeros(count) for count in axes.values()]
    service = file.table("service", ("missed_ticks", "repeats", "divergence"))
    wanted = "a number above 1 (inf for no check)"
    return Plan(
        tasks,
        Compression(*resolutions),
        BusTiming(),
        missed_ticks=service.whole("missed_ticks", 0, default=0),
        repeats=service.whole("repeats", 0, default=3),
        divergence=float(service.per_axis("divergence", 1, 2.0, wanted, lambda v: v > 1)[0]),
    )
