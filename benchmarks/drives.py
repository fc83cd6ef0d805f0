"""Learning through emulated drives with vendors' dictionaries, in every mode that fits them.

`make drives ARGS="a.eds b.dcf"`
"""

import json
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.processes import run_command

TRIALS = 8
STAGE = 'plant = "wafer", controller = "wafer"'
TORQUE_LIMITS, ERROR_WINDOW = ("6072", "6073", "60E0", "60E1"), "6065"


def learn(file: Path, drive: dict, mode: str, feedforward: str) -> str:
    """The drive's own limits are opened, as its user would do."""
    present = " ".join(limit["object"] for limit in drive["limits"])
    values = dict.fromkeys(TORQUE_LIMITS, 3000) | {ERROR_WINDOW: 10**6}
    parameters = ", ".join(f"{key} = {value}" for key, value in values.items() if key in present)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "e.toml").write_text(f"""
            sample_rate = 1000
            trials = {TRIALS}
            model = {{{STAGE}, gain = 0.7, feedforward = "{feedforward}"}}
            simulator = {{{STAGE}, noise_std = 3.873e-7}}
            task.reference = "wafer"
            learning = {{method = "lasso", lam_relative = 1e-4, debias = true}}
            limits = {{effort = 3000, following_error = 5e-3}}
            [rig]
            protocol = "cia402"
            mode = "{mode}"
            eds = {json.dumps(str(file))}
            parameters = {{{parameters}}}
        """)
        result = run_command("run", "e.toml", "--virtual-time", "--json", cwd=folder)
    if result.returncode:
        return result.stderr.splitlines()[-1]
    first, *_, last = (trial["error_norm"] for trial in json.loads(result.stdout)["trials"])
    return f"{first / last:.0f}-fold"


def main() -> None:
    print("| File | Position, input | Position, reference | Torque |\n|---|---|---|---|")
    for file in (Path(name).resolve() for name in sys.argv[1:]):
        checked = run_command("check-drive", file, "--json")
        if checked.returncode:
            print(f"| {file.name} | {checked.stderr.strip()} | | |", flush=True)
            continue
        (drive,) = json.loads(checked.stdout)["drives"]
        cells = [
            learn(file, drive, each["mode"], each["feedforward"]) if each["works"] else "–"
            for each in drive["modes"]
        ]
        print(f"| {file.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
