"""A rig's settings, and the loop that connects the rig to its port."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.driven_stage import DrivenStage
from sparse_ilc.plant_sim.rigs.drives import DriveRig
from sparse_ilc.plant_sim.rigs.ethercat.namespace import VethPort
from sparse_ilc.plant_sim.rigs.ethercat.rig import EthercatRig
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.rigs.ports import BusPort, TerminalPort, UdpPort
from sparse_ilc.plant_sim.rigs.udp import Peer, UdpRig
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.protocol.addresses import CanAddress

HOME, RESTART = -1, 0  # any other action is the node id or the position of one drive to restart
IDLE_SECONDS = 0.01
POLLS_PER_TICK = 4  # on its own clock, this sets the resolution of packet arrival times

P = TypeVar("P")


@dataclass(frozen=True, eq=False)
class RigSettings:
    stage: Stage
    dt: float
    clock: str  # "lock-step", "node" or "rig"


@dataclass(frozen=True, eq=False)
class UdpRigSettings(RigSettings):
    own: Peer
    watchdog: float


@dataclass(frozen=True, eq=False)
class DriveRigSettings(RigSettings):
    bus: CanAddress | Path | None  # a bus, or else where to link a terminal
    plates: list[Nameplate]
    controller: StateSpace


@dataclass(frozen=True, eq=False)
class EthercatRigSettings(RigSettings):
    plates: list[Nameplate]
    controller: StateSpace


class _Port(Protocol[P]):
    address: str

    def read(self, timeout: float) -> list[P]: ...

    def write(self, packets: list[P], /) -> None: ...

    def close(self) -> None: ...


def serve(
    settings: RigSettings,
    on_listening: Callable[[str], None],
    log: Callable[[str], None],
    done: Callable[[], bool],
    actions: list[int],
) -> None:
    """The caller may append to `actions` at any time."""
    rig, port = _assemble(settings, Machine(settings.stage, settings.dt, log))
    with closing(port):
        on_listening(port.address)
        while not done():
            while actions and isinstance(rig, DrivenStage):
                _act(rig, actions.pop(0))
            poll_fast = rig.machine.energised and settings.clock == "node"
            wait = settings.dt / POLLS_PER_TICK if poll_fast else IDLE_SECONDS
            began = time.monotonic()
            wait = max(min(wait, rig.deadline - began), 0.0)
            packets = port.read(wait)
            for packet in packets:
                port.write(rig.receive(packet, time.monotonic()))
            # Advance the rig's time only to the point up to which all packets have been read,
            # so that a delay in this process is never counted as the node's.
            port.write(rig.advance(began if packets else began + wait))
        rig.machine.make_safe("the rig was ended")


def _act(rig: DrivenStage[Any], action: int) -> None:
    if action == HOME:
        rig.home()
        rig.machine.log("Homed: each drive that is disabled has its zero again")
    else:
        rig.restart(time.monotonic(), action)
        lost = f"drive {action} has lost its" if action else "the drives have lost their"
        rig.machine.log(f"Restarted: {lost} zero")


def _assemble(
    settings: RigSettings, machine: Machine
) -> tuple[UdpRig | DriveRig | EthercatRig, _Port[Any]]:
    if isinstance(settings, UdpRigSettings):
        return UdpRig(machine, settings.clock, settings.watchdog), UdpPort(settings.own)
    own_clock = settings.clock == "node"
    if isinstance(settings, EthercatRigSettings):
        return EthercatRig(machine, settings.plates, settings.controller, own_clock), VethPort()
    assert isinstance(settings, DriveRigSettings)
    rig = DriveRig(machine, settings.plates, settings.controller, own_clock)
    bus = settings.bus
    return rig, BusPort(bus) if isinstance(bus, CanAddress) else TerminalPort(bus)
