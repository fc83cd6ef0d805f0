import configparser
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from sparse_ilc.controller.node.loop_process import QUIT_SECONDS
from sparse_ilc.controller.node.realtime import LOOP_PRIORITY
from support.processes import COMMAND, run_command

ROOT = Path(__file__).parents[2]
INSTALLED = "/opt/sparse-ilc/bin/sparse-ilc"
NODE, LEARNER = "sparse-ilc-node.service", "sparse-ilc-run@.service"


def unit(name):
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    parser.read_string((ROOT / "deploy" / name).read_text())
    return parser


def problems(folder, change=lambda text: text):
    """systemd only warns about a bad line, so its exit status is not enough."""
    search = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    for tool in ("systemd-analyze", "ip"):
        if not shutil.which(tool, path=search):
            pytest.skip(f"{tool} is not installed")
    paths = [folder / path.name for path in (ROOT / "deploy").glob("*.service")]
    assert len(paths) >= 3
    for path in paths:
        text = (ROOT / "deploy" / path.name).read_text()
        path.write_text(change(text.replace(INSTALLED, str(COMMAND))))
    (drop_ins := folder / f"{NODE}.d").mkdir()
    (drop_ins / "ethercat.conf").write_text(change((ROOT / "deploy/ethercat.conf").read_text()))
    result = subprocess.run(["systemd-analyze", "verify", *paths], capture_output=True, text=True)
    return [
        line for line in result.stderr.splitlines() if result.returncode or "sparse-ilc" in line
    ]


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    assert problems(tmp_path) == []


@pytest.mark.parametrize("key", ["WatchdogSec", "AmbientCapabilities"])
def test_the_systemd_check_detects_a_misspelt_key(tmp_path, key):
    (message,) = problems(tmp_path, lambda text: text.replace(key, f"{key}s"))
    assert f"{key}s" in message


def test_the_node_unit_grants_what_the_loop_asks_for_and_time_to_brake():
    service = unit(NODE)["Service"]
    assert int(service["LimitRTPRIO"]) >= LOOP_PRIORITY
    assert int(service["TimeoutStopSec"]) > QUIT_SECONDS
    assert service["KillMode"] == "control-group"
    assert "RestrictRealtime" not in service
    assert "AF_CAN" in service["RestrictAddressFamilies"].split()


def test_both_services_run_as_the_account_that_is_created_for_them():
    accounts = (ROOT / "deploy/sparse-ilc.sysusers.conf").read_text()
    for name in (NODE, LEARNER):
        assert f"\nu {unit(name)['Service']['User']} " in accounts
        assert unit(name)["Service"]["CapabilityBoundingSet"] == ""


def test_nothing_starts_or_restarts_the_learner():
    learner = unit(LEARNER)
    assert learner.sections() == ["Unit", "Service"]
    assert set(learner["Unit"]) == {"description", "after"}
    assert learner["Service"]["Restart"] == "no"
    others = [path for path in (ROOT / "deploy").glob("*.service") if path.name != LEARNER]
    assert not [path for path in others if "sparse-ilc-run" in path.read_text()]


@pytest.mark.long
def test_restarting_the_run_unit_does_not_repeat_the_run(tmp_path):
    line = unit(LEARNER)["Service"]["ExecStart"].replace("%i", "wafer")
    line = line.replace("/etc/sparse-ilc", "examples").replace("/var/lib/sparse-ilc", "OUT")
    arguments = [word.replace("OUT", str(tmp_path)) for word in line.split()[1:]]
    first, second = (
        run_command(*arguments, "--virtual-time", "--trials", "1", cwd=ROOT) for _ in range(2)
    )
    assert (first.returncode, second.returncode, second.stdout) == (0, 2, "")
    assert "already holds a run" in second.stderr
