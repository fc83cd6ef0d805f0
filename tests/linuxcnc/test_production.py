"""The HAL include and the production table, with no node or learner running."""

import numpy as np
import pytest

from sparse_ilc import RunError
from sparse_ilc.drivers.linuxcnc.table import production_table
from support.linuxcnc import (
    NEEDS_LINUXCNC,
    SAMPLES,
    changed_copy,
    enabled,
    first,
    play,
    running_machine,
    wait_until,
)

pytestmark = NEEDS_LINUXCNC

COMMAND = np.random.default_rng(0).normal(size=(SAMPLES, 2))


def recorded_setpoint(machine):
    with enabled(machine.driver()) as driver:
        return play(driver, 0 * COMMAND).setpoint


def played(machine, program="part.ngc"):
    with machine.witness() as seen:
        machine.start_program(program)
        machine.wait_for_end()
    return seen["bias"][seen["bias"] != 0]


def test_it_plays_on_every_run_but_only_while_the_move_matches(machine):
    setpoint = recorded_setpoint(machine)
    machine.load_production(setpoint, COMMAND)
    for _ in range(2):
        np.testing.assert_array_equal(played(machine), COMMAND[:, 0])

    part = (machine.linuxcnc.folder / "part.ngc").read_text()
    machine.write("offset.ngc", part.replace("G1 X0 F2", "G1 X0.001 F2"))
    assert not played(machine, "offset.ngc").size
    assert "differs from the learned one at sample 0" in machine.errors()

    machine.write("longer.ngc", part.replace("G1 X-3 Y12", "G1 X-7 Y11"))  # in the same direction
    assert 300 < len(played(machine, "longer.ngc")) < first(setpoint[:, 0] < -2.99)

    machine.write("slower.ngc", part.replace("F7200", "F6480"))
    assert 0 < len(played(machine, "slower.ngc")) < 60  # the acceleration is the same

    machine.operate("c.feedrate(0.9); c.wait_complete()")
    machine.errors()  # those of the programs above
    samples = len(played(machine))
    assert samples < 60  # it slows the lead-in too, which sample 0 may already show
    assert f"differs from the learned one at sample {samples}," in machine.errors()
    machine.operate("c.feedrate(1); c.wait_complete()")
    np.testing.assert_array_equal(played(machine), COMMAND[:, 0])


def test_learning_drops_the_table_and_says_so(machine):
    machine.load_production(recorded_setpoint(machine), COMMAND)
    part = (machine.linuxcnc.folder / "part.ngc").read_text()
    machine.write("twice.ngc", part.replace("M2", "") + part)
    with enabled(machine.driver("twice.ngc")) as driver, machine.witness() as seen:
        assert machine.pin("table-rows") == str(SAMPLES)
        play(driver, 0 * COMMAND)
    assert np.count_nonzero(np.diff(seen["trigger"]) > 0) == 2
    assert not seen["bias"].any()
    wait_until(lambda: not played(machine).size and "learning has dropped it" in machine.errors())


def test_a_table_that_is_damaged_or_for_another_machine_is_refused(machine):
    setpoint = recorded_setpoint(machine)

    def table(joints=2, dt=1e-3, feeds_reference=False):
        signals = (each[:, :joints] for each in (setpoint, COMMAND))
        return production_table(*signals, dt, feeds_reference=feeds_reference)

    lines = table().splitlines(keepends=True)
    refusals = {
        "another servo period": table(dt=5e-4),
        "another ADD_TO": table(feeds_reference=True),
        "other JOINTS": table(joints=1),
        "a line is missing": "".join(lines[:50] + lines[51:]),
        "it is damaged": table().replace(repr(float(COMMAND[70, 1])), "100.0"),
        "needs a newer": table().replace("\n-1 1 ", "\n-1 2 "),
    }
    for reason, text in refusals.items():
        machine.load(text)
        wait_until(lambda reason=reason: reason in machine.errors(), 10)
        assert machine.pin("table-rows") == "0"
    machine.load("".join(lines[:-2]))
    wait_until(lambda: not played(machine).size and "table is incomplete" in machine.errors())

    machine.load(table().strip().replace("\n", "\r\n"))  # it has been through an editor
    machine.wait_for("table-rows", str(SAMPLES))


@pytest.mark.parametrize(
    "changes",
    [
        {"setp stage.y.seed 2": "setp pid.x.bias 0.5"},
        {
            "setp stage.y.seed 2": "net weight pid.x.bias\nsets weight 0.5",
            "[HAL]": "[HAL]\nTWOPASS = on",
        },
    ],
    ids=["set", "linked, with TWOPASS"],
)
def test_the_include_keeps_a_bias(tmp_path, changes):
    with (
        running_machine(changed_copy(tmp_path, changes)) as machine,
        enabled(machine.driver()) as driver,
        machine.witness() as seen,
    ):
        play(driver, np.ones((SAMPLES, 2)))
    values, counts = np.unique(seen["bias"], return_counts=True)
    assert (values.tolist(), counts[1]) == ([0.5, 1.5], SAMPLES)


def test_the_include_fits_linuxcncs_own_simulated_machine(tmp_path):
    """Its HAL file is LinuxCNC's, with other names, more functions, and ideal joints."""
    changes = {
        "HALFILE = machine.hal": "HALFILE = LIB:basic_sim.tcl -no_make_ddts",
        "ADD_TO = output": "ADD_TO = COMMAND",
        "LIMIT = 150\n": "LIMIT = 0.1  # mm\n",
    }
    with (
        running_machine(changed_copy(tmp_path, changes)) as machine,
        enabled(machine.driver(feeds_reference=True)) as driver,
    ):
        baseline, offset = (play(driver, each).error for each in (0 * COMMAND, 0.01 * COMMAND))
    np.testing.assert_allclose((baseline - offset)[1:], 0.01 * COMMAND[:-1], atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"LIMIT = 150\n": "\n"}, "add LIMIT to"),
        ({"LIMIT = 150\n": "LIMIT = 1,5\n"}, "LIMIT must be numbers with a decimal point"),
        ({"LIMIT = 150\n": "LIMIT = 1\nTABEL = a\n"}, "TABEL is not a known key"),
        ({"LIMIT = 150\n": "LIMIT = 1\nTABLE = a.ilc\n"}, "cannot read /tmp/machine/sim/a.ilc"),
        ({"LIMIT = 150\n": "LIMIT = 150\nLIMIT = 20\n"}, "LIMIT is given twice"),
        ({"JOINTS = 0 1": "JOINTS = 0 5"}, "has no joint 5"),
        ({"motor-pos-cmd => pid.y.command": "motor-pos-cmd"}, "no pid has joint.1.motor-pos-cmd"),
    ],
)
def test_a_mistake_in_the_ini_file_is_named(tmp_path, changes, message):
    with pytest.raises(RunError, match=message), running_machine(changed_copy(tmp_path, changes)):
        pass
