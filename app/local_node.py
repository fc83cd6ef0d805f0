"""A node for one run, in processes of its own, on a free loopback port or a CAN bus of its own."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from sparse_ilc.child import child_process
from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.loop_process import QUIT_SECONDS
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.node.supervisor import serve
from sparse_ilc.drivers.function import FunctionDriver
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.local_rig import LocalRig
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.protocol.addresses import ANY_FREE_PORT, Address, parse_address
from sparse_ilc.protocol.can_hub import CanHub
from sparse_ilc.protocol.links import node_link

_PATIENCE_SECONDS = QUIT_SECONDS + 1
_HUB_POLL_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class LocalNode:
    settings: NodeSettings
    on_can: bool
    rig: LocalRig | None = None  # to start with it
    in_process: bool = False  # it is stepped by its learner, without a socket

    @property
    def machine(self) -> str:
        """What it drives, in words."""
        if self.rig:
            return f"a simulated stage behind an emulated {self.rig.protocol} rig"
        if isinstance(self.settings.driver, FunctionDriver):
            return "the machine of the play function"
        if self._stage:
            return "a simulated stage"
        return f"the {'' if self.settings.driver.own_clock else 'simulated '}machine of [driver]"

    @property
    def times_out(self) -> bool:
        """Whether it faults if its learner is silent."""
        return math.isfinite(self.settings.limits.learner_timeout)

    @contextmanager
    def running(self, first_trial: int = 0) -> Iterator[Address]:
        """Yields the node's address. On leaving, all of its processes have ended."""
        settings = self.settings
        if first_trial and self._stage:
            self._stage.reseed(first_trial)  # or a resumed run would repeat the same noise
        with ExitStack() as stack:
            if self.rig:
                rig = stack.enter_context(child_process(self.rig.serve, "rig", _PATIENCE_SECONDS))
                settings = replace(settings, driver=self.rig.driver(rig))
            ports = stack.enter_context(self._can_bus()) if self.on_can else None
            node = partial(_serve, settings, ports[0] if ports else ANY_FREE_PORT)
            own = stack.enter_context(child_process(node, "local node", _PATIENCE_SECONDS))
            if settings.is_real_time:
                stack.enter_context(_leaving_free(realtime.loop_cpu(settings.cpu)))
            yield parse_address(ports[1] if ports else own)

    @contextmanager
    def _can_bus(self) -> Iterator[list[str]]:
        """Two ports. A hub in this process stands still while a computation holds the GIL."""
        if self.times_out:
            with child_process(_serve_hub, "local CAN bus", _PATIENCE_SECONDS) as addresses:
                yield addresses.split()
        else:
            with closing(CanHub(ports=2)) as hub:
                yield [hub.address(0), hub.address(1)]

    @property
    def _stage(self) -> Stage | None:
        if self.rig:
            return self.rig.settings.stage
        driver = self.settings.driver
        return driver.stage if isinstance(driver, SimulatedDriver) else None


@contextmanager
def _leaving_free(cpu: int | None) -> Iterator[None]:
    """Keeps this thread and its BLAS off the loop's CPU. The caller may be a user's program."""
    from threadpoolctl import threadpool_limits

    before = os.sched_getaffinity(0) if cpu is not None else None
    realtime.keep_off(cpu)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        if before:
            os.sched_setaffinity(0, before)


def _serve(
    settings: NodeSettings, address: str, tell: Callable[[str], None], done: Callable[[], bool]
) -> None:
    serve(
        settings,
        lambda: node_link(parse_address(address)),
        on_listening=lambda bound, _: tell(bound),
        abandoned=done,
    )


def _serve_hub(tell: Callable[[str], None], done: Callable[[], bool]) -> None:
    with closing(CanHub(ports=2)) as hub:
        tell(f"{hub.address(0)} {hub.address(1)}")
        while not done():
            time.sleep(_HUB_POLL_SECONDS)
