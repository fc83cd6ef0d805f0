"""`sparse-ilc rig`: emulated hardware that waits for a node."""

import signal
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.config.rig import RIG_FILE_KEYS, read_rig
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import RunError
from sparse_ilc.files.toml_text import toml_lines
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.rigs.serving import HOME, RESTART
from sparse_ilc.protocol.link import LinkError


def run_rig(
    path: Path | None, protocol: str | None, address: str | None, *, own_clock: bool
) -> None:
    file = Table.load(path).allow(RIG_FILE_KEYS) if path else _wafer_rig()
    given = {key: value for key, value in (("protocol", protocol), ("address", address)) if value}
    file.values["rig"] = {"protocol": "udp"} | file.table("rig", None).values | given
    if own_clock and "simulator" in file:
        file.table("simulator", None).values["own_clock"] = True
    rig, console = read_rig(file), Console()

    def print_driver_table(bound: str) -> None:
        lines = toml_lines({"name": rig.protocol, "address": bound, **rig.driver_keys})
        console.say(
            "\n".join(
                [
                    f"Listening on {bound}",
                    "To connect a node, put this in its file:",
                    "",
                    "[driver]",
                    *lines,
                    "",
                ]
            )
        )

    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    actions: list[str] = []
    if rig.protocol == "cia402":
        signal.signal(signal.SIGUSR1, lambda *_: actions.append(RESTART))
        signal.signal(signal.SIGUSR2, lambda *_: actions.append(HOME))
    try:
        rig.serve(print_driver_table, lambda: bool(signals), console.say, actions)
    except LinkError as error:
        raise RunError(str(error)) from None
    except OSError as error:
        raise RunError(
            f"the rig cannot use its address: {error.strerror}; choose another address"
        ) from None


def _wafer_rig() -> Table:
    stage = {"plant": "wafer", "controller": "wafer", "noise_std": wafer.NOISE_STD}
    return Table({"sample_rate": 1 / wafer.DT, "simulator": stage}, Path("rig"))
