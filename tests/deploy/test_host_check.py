import json

import pytest

from sparse_ilc.cli import main
from sparse_ilc.commands import host_check
from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.clock import VirtualClock
from sparse_ilc.controller.node.latency import Latency, measure_latency, time_ticks

CPU = "sys/devices/system/cpu"
NODE = """sample_rate = 2000
[node]
address = "tcp://127.0.0.1:5555"
cpu = 3
[driver]
address = "can://socketcan/can0?bitrate=1000000"
"""
TUNED = {
    "proc/sys/kernel/version": "#1 SMP PREEMPT_RT Debian 6.1.0",
    "proc/sys/kernel/sched_rt_runtime_us": "-1",
    "proc/sys/kernel/sched_rt_period_us": "1000000",
    "proc/cpuinfo": "flags : fpu sse2",
    "proc/irq/default_smp_affinity": "00000000,00000003",
    f"{CPU}/isolated": "2-3",
    f"{CPU}/cpu3/topology/thread_siblings_list": "2,3",
    f"{CPU}/cpu3/cpufreq/scaling_governor": "performance",
    f"{CPU}/cpu3/cpuidle/state1/latency": "2",
    f"{CPU}/cpu3/cpuidle/state1/disable": "0",
    f"{CPU}/cpu3/cpuidle/state2/latency": "133",
    f"{CPU}/cpu3/cpuidle/state2/disable": "1",
    "sys/class/net/can0/type": "280",
    "sys/class/net/can0/flags": "0x40081",
    "sys/class/net/can0/carrier": "1",
    "sys/class/net/can0/tx_queue_len": "128",
}
PUNCTUAL = Latency(10_000, 0, 1e-6, 2e-6, 4e-5)


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Checks a faked computer with four CPUs, and returns the report."""

    def run_check(files, latency=PUNCTUAL, lacking=()):
        for name, text in {"node.toml": NODE, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(realtime, "loop_cpu", lambda wanted: wanted)
        monkeypatch.setattr(host_check, "measure_latency", lambda *_: (latency, lacking))
        host_check.check_host(tmp_path / "node.toml", 1.0, as_json=True, root=tmp_path)
        return json.loads(capsys.readouterr().out)

    return run_check


def fixes(report):
    return {each["name"]: each["fix"] for each in report["findings"] if each["fix"]}


def test_a_tuned_computer_needs_no_change(check):
    report = check(TUNED)
    assert (fixes(report), len(report["findings"])) == ({}, 11)


@pytest.mark.parametrize(
    ("file", "text", "name", "fix"),
    [
        ("proc/sys/kernel/version", "#1 SMP PREEMPT_DYNAMIC", "kernel", "PREEMPT_RT"),
        ("proc/sys/kernel/sched_rt_runtime_us", "950000", "throttling", "to -1"),
        ("proc/cpuinfo", "flags : fpu hypervisor", "machine", "bare metal"),
        ("proc/irq/default_smp_affinity", "f", "interrupts", "irqaffinity"),
        (f"{CPU}/isolated", "2", "isolation", "set node.cpu = 2"),
        (f"{CPU}/isolated", "3", "core", "nosmt"),
        (f"{CPU}/cpu3/cpufreq/scaling_governor", "powersave", "governor", "-c 3"),
        (f"{CPU}/cpu3/cpuidle/state2/disable", "0", "idle states", "-D 50"),
        ("sys/class/net/can0/type", "1", "CAN can0", "plug in the adapter"),
        ("sys/class/net/can0/flags", "0x40080", "CAN can0", "restart sparse-ilc-can@can0"),
        ("sys/class/net/can0/carrier", "0", "CAN can0", "termination"),
        ("sys/class/net/can0/tx_queue_len", "10", "CAN can0", "overflow"),
    ],
)
def test_each_problem_gets_its_own_fix(check, file, text, name, fix):
    found = fixes(check({**TUNED, file: text}))
    assert list(found) == [name]
    assert fix in found[name]


@pytest.mark.parametrize(
    ("flags", "carrier", "fix"),
    [("", "", "driver.interface"), ("0x1002", "", "eth1 up"), ("0x1003", "0", "cable")],
)
def test_the_ethercat_interface_must_be_up_with_a_link(check, flags, carrier, fix):
    def files(flags, carrier):
        card = {"sys/class/net/eth1/flags": flags, "sys/class/net/eth1/carrier": carrier}
        return {**TUNED, **card, "node.toml": f'{NODE}interface = "eth1"'}

    assert fix in fixes(check(files(flags, carrier)))["EtherCAT"]
    assert fixes(check(files("0x1003", "1"))) == {}


def test_the_released_key_mend_has_the_same_value_as_fix(check):
    findings = check({**TUNED, f"{CPU}/isolated": "2"})["findings"]
    assert any(each["fix"] for each in findings)
    assert [each["mend"] for each in findings] == [each["fix"] for each in findings]


def test_an_unreadable_setting_is_not_reported_as_ok(check):
    names = [each["name"] for each in check({})["findings"] if not each["fix"]]
    assert names == ["latency", "priority", "memory lock", "own CPU"]


def test_late_ticks_and_denied_resources_get_their_fixes(check, monkeypatch):
    class Refusing:
        def mlockall(self, flags):
            return -1

    monkeypatch.setattr(realtime, "take_priority", lambda priority: False)
    monkeypatch.setattr(realtime.ctypes, "CDLL", lambda name: Refusing())
    report = check(TUNED, Latency(10_000, 0, 1e-6, 2e-6, 3e-4), realtime.request_all(None))
    assert list(fixes(report)) == ["latency", "priority", "memory lock", "own CPU"]


@pytest.mark.parametrize(("cpu", "measured"), [(3, False), (2, True)])
def test_a_running_loop_keeps_its_cpu(check, cpu, measured):
    stat = f"77 (an odd) name) S {'0 ' * 35}{cpu} 80 1 0 0"  # fields 39 to 41 of proc(5)
    assert (check({**TUNED, "proc/77/stat": stat})["latency"] is not None) == measured


def test_a_late_wakeup_counts_its_missed_ticks():
    class Oversleeping(VirtualClock):
        def sleep_until(self, deadline):
            super().sleep_until(deadline + (3.5e-3 if round(1000 * deadline) == 50 else 2e-5))

    found = time_ticks(Oversleeping(), 1000, 1000, lambda: False)
    assert (found.ticks, found.missed_ticks) == (1000, 3)
    assert (found.lateness_99, found.worst_lateness) == pytest.approx((2e-5, 3.5e-3))


def test_the_measurement_runs_in_a_process_of_its_own():
    latency, lacking = measure_latency(1000, 0.02, None)
    assert latency.ticks >= 20
    assert any("CPU" in lack for lack in lacking)


def test_the_command_checks_this_computer_and_refuses_a_bad_file(capsys, tmp_path):
    assert main(["check-host", "--seconds", "0.02"]) == 0
    assert capsys.readouterr().out.split()[1] == "latency"
    (tmp_path / "n.toml").write_text("sample_rate = 0")
    assert main(["check-host", str(tmp_path / "n.toml")]) == 2
    assert "sample_rate must be a number above zero" in capsys.readouterr().err
