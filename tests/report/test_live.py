"""The live page and its server, over real sockets."""

import http.client
import json
import os
import re
import signal
import socket
from contextlib import closing, contextmanager

import psutil
import pytest

from sparse_ilc.controller.service.activity import announcing
from support.processes import read_trials, run_command, started
from support.stored import made_up_trial, stored_run, storing


@contextmanager
def serving(*arguments):
    """Yields the page's address and the process."""
    with started(*arguments, "--watch") as process:
        found = re.search(r"http://127.0.0.1:\d+/", process.stdout.readline())
        assert found, process.stderr.read()
        yield found[0], process


def ask(address, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(address.split("/")[2], timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


@pytest.mark.long
def test_the_page_follows_a_run_trial_by_trial_and_keeps_its_zoom(tmp_path, open_tab):
    with storing(tmp_path / "a") as store, serving("report", tmp_path / "a") as (address, _):
        with announcing(store.path) as announce:
            announce("holding")
            tab = open_tab(address).await_trials(0)
            tab.page.wait_for_selector("#node:has-text('Node: holding')")
            for number in range(3):
                store.add_trial(made_up_trial(number, 40), 1)
                tab.await_trials(number + 1)
                if not number:
                    zoom = {"xaxis.range[0]": 0.01, "xaxis.range[1]": 0.02}
                    tab.page.evaluate("(zoom) => { Plotly.relayout('signals', zoom); }", zoom)
            assert tab.traces("bytes")["Command"]["y"] == [40, 41, 42]
            assert max(tab.traces("signals")["Command: input 0"]["y"]) == 2
            assert tab.page.evaluate("byId('signals').layout.xaxis.range") == [0.01, 0.02]
            store.add_event(3, "stopped", "an operator stopped it")
        tab.page.wait_for_selector("#node.failed:has-text('stopped')")
        assert "an operator stopped it" in tab.text("#faults")
        assert all(request.startswith(address) for request in tab.requests)
        tab.page.close()


@pytest.mark.long
def test_a_watched_run_shows_its_node_and_takes_its_server_with_it(tmp_path, open_tab):
    flags = "--virtual-time", "--trials", "100000", "--out", tmp_path
    with serving("demo", *flags) as (address, process):
        tab = open_tab(address)
        tab.page.wait_for_selector("#node.active:has-text('energised')")
        tab.page.wait_for_selector("#signals[data-trial]")
        (server,) = (
            child
            for child in psutil.Process(process.pid).children()
            if any(f":{each.laddr.port}/" in address for each in child.net_connections())
        )
        assert server.nice() > os.nice(0)
        assert {each.laddr.ip for each in server.net_connections()} == {"127.0.0.1"}
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
        assert not server.is_running()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.html", "run.sqlite"]
    tab.await_trials(len(read_trials(tmp_path / "run.sqlite")))
    tab.page.wait_for_selector("#node:has-text('interrupted')")


def test_the_server_only_reads_and_only_for_loopback_names(tmp_path):
    store = stored_run(tmp_path / "a", 3) / "run.sqlite"
    before = store.read_bytes()
    (tmp_path / "a/run.sqlite-state").write_text("left by a learner that was killed")
    with serving("report", store) as (address, _):
        state = json.loads(ask(address, "/runs?known=2")[1])
        assert (state["node"], state["runs"][0]["trials"]["command_bytes"]) == ([None], [42])
        assert ask(address, "/", Host="localhost:8000")[0] == 200  # as through a tunnel
        assert ask(address, "/runs?known=", Host="localhost.example")[0] == 403
        assert {ask(address, "/", method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
        for path in ("/run.sqlite", "/signals/0/3", "/signals/1/0", "/runs?known=x"):
            assert ask(address, path)[0] == 404
    assert store.read_bytes() == before


@pytest.mark.parametrize("command", ["demo", "report"])
def test_a_port_in_use_is_refused_before_anything_starts(tmp_path, command):
    where = [stored_run(tmp_path / "a", 1)] if command == "report" else ["--out", tmp_path / "b"]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_command(command, *where, "--port", str(taken.getsockname()[1]))
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "in use; choose another with --port" in result.stderr
    assert not (tmp_path / "b").exists()
