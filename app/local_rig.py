"""An emulated rig, with the keys of [driver] that reach it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sparse_ilc.controller.node import realtime
from sparse_ilc.drivers.base import Driver
from sparse_ilc.drivers.registry import driver_class
from sparse_ilc.plant_sim.rigs.serving import RigSettings, serve

PRIORITY = realtime.LOOP_PRIORITY - 10  # hardware waits for no learner


@dataclass(frozen=True, eq=False)
class LocalRig:
    settings: RigSettings
    protocol: str
    driver_keys: dict[str, Any]  # all except its address
    node_keys: dict[str, Any] = field(default_factory=dict)  # for a node that starts this rig

    def driver(self, address: str) -> Driver:
        build: Callable[..., Any] = driver_class(self.protocol)
        if self.protocol == "ethercat":
            from sparse_ilc.local_ethercat import DriverBesideRig

            build = DriverBesideRig
        keys = self.driver_keys | self.node_keys
        driver: Driver = build(sample_rate=1 / self.settings.dt, address=address, **keys)
        return driver

    def serve(
        self,
        on_listening: Callable[[str], None],
        done: Callable[[], bool],
        tell: Callable[[str], None] = lambda _: None,
        actions: list[int] | None = None,
    ) -> None:
        if self.settings.clock != "lock-step":
            realtime.keep_off(realtime.loop_cpu(None))
            realtime.take_priority(PRIORITY)
        serve(self.settings, on_listening, tell, done, [] if actions is None else actions)
