"""Whole runs over CAN, keys, and the bandwidth that compression saves."""

from contextlib import ExitStack, closing

import pytest

from sparse_ilc.protocol.can_hub import CanHub
from support import studies
from support.calling import call_json
from support.processes import TIMEOUT, read_trials, run_command, running_node, started
from support.wafer import SIMULATOR, write_experiment, write_node_file


@pytest.mark.long
def test_the_demo_learns_over_can_exactly_as_over_zeromq(tmp_path):
    on_zmq, on_can = (
        call_json("demo", "--link", link, "--virtual-time", "--trials", "10", cwd=tmp_path)[
            "trials"
        ]
        for link in ("zmq", "can")
    )
    assert [trial["error_norm"] for trial in on_can] == [trial["error_norm"] for trial in on_zmq]


@pytest.mark.long
def test_two_nodes_and_their_learners_share_one_bus(tmp_path):
    with closing(CanHub(ports=4)) as hub, ExitStack() as stack:
        learners = []
        for node in range(2):
            (folder := tmp_path / str(node)).mkdir()
            simulator = {**SIMULATOR, "seed": node}
            own = write_node_file(
                folder, node={"address": hub.address(node, node)}, simulator=simulator
            )
            stack.enter_context(running_node(own, "--virtual-time"))
            file = write_experiment(folder, trials=6, node={"address": hub.address(2 + node, node)})
            learners.append(stack.enter_context(started("run", file, "--out", folder / "o")))
        assert [learner.wait(TIMEOUT) for learner in learners] == [0, 0]
    for node in range(2):
        file = write_experiment(tmp_path, trials=6, simulator={**SIMULATOR, "seed": node})
        alone = call_json("run", file, "--virtual-time", cwd=tmp_path)["trials"]
        shared = read_trials(tmp_path / f"{node}/o/run.sqlite")
        assert [trial["error_norm"] for trial in shared] == [trial["error_norm"] for trial in alone]


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "command_ratio", "ratio"),
    [("lasso", 6, 6.5), ("auto", 6, 6.5), ("sparse-fused", 12, 8)],
)
def test_compression_meets_its_targets_and_costs_under_2_per_cent(
    method, command_ratio, ratio, tmp_path
):
    figures = studies.bandwidth_study(tmp_path, method, seeds=1)
    assert figures["dense_command_bytes"] / figures["command_bytes"] >= command_ratio
    ours, dense = (figures[f"{p}bytes_down"] + figures[f"{p}bytes_up"] for p in ("", "dense_"))
    assert dense / ours >= ratio
    assert figures["error"] / figures["exact_error"] == pytest.approx(1, abs=0.02)


def test_keygen_keeps_its_secret_and_overwrites_nothing(tmp_path):
    assert run_command("keygen", tmp_path / "a").returncode == 0
    secret = (tmp_path / "a.secret").read_text()
    assert (tmp_path / "a.secret").stat().st_mode & 0o077 == 0
    assert run_command("keygen", tmp_path / "a").returncode == 2
    assert (tmp_path / "a.secret").read_text() == secret
    swapped = write_node_file(
        tmp_path, link={"secret_key": "a.secret", "allowed_keys": ["a.secret"]}
    )
    assert "holds no public key" in run_command("node", swapped).stderr
    nobody = write_node_file(tmp_path, link={"secret_key": "a.secret"})
    assert "link.allowed_keys is missing" in run_command("node", nobody).stderr
