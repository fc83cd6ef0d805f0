"""`sparse-ilc rig`: emulated hardware that waits for a node."""

import shlex
import signal
import time
from pathlib import Path
from typing import Any

from sparse_ilc.commands.console import Console
from sparse_ilc.config.rig import RIG_FILE_KEYS, read_rig
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.files.toml_text import toml_lines
from sparse_ilc.local_linuxcnc import simulated_linuxcnc
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.rigs.ethercat import namespace
from sparse_ilc.plant_sim.rigs.serving import HOME, RESTART, EthercatRigSettings
from sparse_ilc.protocol.link import LinkError


def run_rig(
    path: Path | None, protocol: str | None, address: str | None, *, own_clock: bool
) -> None:
    if protocol == "linuxcnc":
        if path or address or own_clock:
            raise InputError("--protocol linuxcnc takes no file and no other flag; leave them out")
        _run_linuxcnc()
        return
    file = Table.load(path).allow(RIG_FILE_KEYS) if path else _wafer_rig()
    given = {key: value for key, value in (("protocol", protocol), ("address", address)) if value}
    file.values["rig"] = {"protocol": "udp"} | file.table("rig", None).values | given
    if own_clock and "simulator" in file:
        file.table("simulator", None).values["own_clock"] = True
    rig, console = read_rig(file), Console()

    def print_driver_table(bound: str) -> None:
        if isinstance(rig.settings, EthercatRigSettings):
            words = shlex.join(namespace.enter_command(int(bound)))
            console.say(
                f"Listening on {namespace.INTERFACE}, in a network namespace of its own\n"
                f"Start each command in there with: {words}"
            )
            place = {}
        else:
            console.say(f"Listening on {bound}")
            place = {"address": bound}
        console.say(_driver_table({"name": rig.protocol, **place, **rig.driver_keys}))

    signals = _ending_signals()
    actions: list[int] = []
    meanings: dict[int, int] = {}
    if rig.protocol != "udp":
        meanings |= {signal.SIGUSR1: RESTART, signal.SIGUSR2: HOME}
    if isinstance(rig.settings, EthercatRigSettings):
        meanings |= {signal.SIGRTMIN + plate.node: plate.node for plate in rig.settings.plates}
    for number in meanings:
        signal.signal(number, lambda received, _: actions.append(meanings[received]))
    try:
        rig.serve(print_driver_table, lambda: bool(signals), console.say, actions)
    except LinkError as error:
        raise RunError(str(error)) from None
    except OSError as error:
        raise RunError(
            f"the rig cannot use its address: {error.strerror}; choose another address"
        ) from None


def _run_linuxcnc() -> None:
    signals = _ending_signals()
    with simulated_linuxcnc() as machine:
        machine.switch_on()
        Console().say(
            f"LinuxCNC is switched on and homed. Its files are in {machine.folder}\n"
            f"To look inside: {shlex.join(machine.enter)} halcmd show pin sparse-ilc\n"
            + _driver_table(machine.driver_keys)
        )
        while not signals and machine.folder.exists():
            time.sleep(0.1)


def _driver_table(keys: dict[str, Any]) -> str:
    lines = ["To connect a node, put this in its file:", "", "[driver]", *toml_lines(keys), ""]
    return "\n".join(lines)


def _ending_signals() -> list[int]:
    """A list that fills as they arrive."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    return signals


def _wafer_rig() -> Table:
    stage = {"plant": "wafer", "controller": "wafer", "noise_std": wafer.NOISE_STD}
    return Table({"sample_rate": 1 / wafer.DT, "simulator": stage}, Path("rig"))
