"""The cycle rate that each driver sustains against its emulated rig, in real time: `make rigs`."""

import json
import re
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import ethercat_cycle

from support.ethercat import inside
from support.processes import run_command, running_node
from support.rigs import running_rig

TRIALS = 8
STAGE = 'plant = "wafer", controller = "wafer"'
CASES = [
    ("udp", "lock-step"),
    ("udp", "rig"),
    ("udp", "node"),
    ("cia402", "lock-step"),
    ("cia402", "node"),
    ("ethercat", "lock-step"),
    ("ethercat", "node"),
]


def write_rig(folder: Path, protocol: str, clock: str) -> Path:
    own_clock = json.dumps(clock != "lock-step")
    choice = f', clock = "{clock}"' * (protocol == "udp" and clock != "lock-step")
    (folder / "rig.toml").write_text(f"""
        sample_rate = 1000
        simulator = {{{STAGE}, noise_std = 3.873e-7, own_clock = {own_clock}}}
        rig = {{protocol = "{protocol}"{choice}}}
    """)
    return folder / "rig.toml"


def write_node(folder: Path, protocol: str, driver_table: str) -> Path:
    controller = ', controller = "wafer"' * (protocol == "udp")
    (folder / "node.toml").write_text(f"""
        sample_rate = 1000
        node = {{address = "tcp://127.0.0.1:*"{controller}}}
        limits = {{effort = 5000.0, following_error = 5e-3, travel = [-0.01, 0.08]}}
        {driver_table}
    """)
    return folder / "node.toml"


def learn(folder: Path, address: str) -> subprocess.CompletedProcess[str]:
    (folder / "e.toml").write_text(f"""
        sample_rate = 1000
        trials = {TRIALS}
        model = {{{STAGE}, gain = 0.7}}
        task.reference = "wafer"
        learning = {{method = "lasso", lam_relative = 1e-3, debias = true}}
        service.repeats = 20
        node.address = "{address}"
    """)
    return run_command("run", "e.toml", "--json", cwd=folder)


def measure(folder: Path, protocol: str, clock: str) -> str:
    with (
        running_rig(write_rig(folder, protocol, clock)) as rig,
        inside(rig.namespace) if rig.enter else nullcontext(),
        running_node(write_node(folder, protocol, rig.table)) as (address, _),
    ):
        result = learn(folder, address)
        if result.returncode:
            return result.stderr.splitlines()[-1]
        ending = next(line for line in iter(rig.next_event, "") if line.startswith("Safe"))
    ((ticks, held, missed),) = re.findall(r"(\d+) ticks at (\S+) Hz, (\d+) without", ending)
    trials = json.loads(result.stdout)["trials"]
    late = sum(trial["late_ticks"] for trial in trials)
    return (
        f"{held} Hz | {missed} of {ticks} | {late} | {result.stderr.count('discarded')} | "
        f"{trials[0]['error_norm'] / trials[-1]['error_norm']:.0f}-fold"
    )


if __name__ == "__main__":
    print("| Driver | Clock | Rate | Without a command | Late ticks | Discarded | Reduction |")
    for protocol, clock in CASES:
        with tempfile.TemporaryDirectory() as folder:
            row = measure(Path(folder), protocol, clock)
        print(f"| `{protocol}` | {clock} | {row} |", flush=True)
    print()
    ethercat_cycle.main()
