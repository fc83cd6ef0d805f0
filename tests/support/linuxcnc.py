"""The real LinuxCNC with the simulated machine, its operator, and a witness of its servo cycles."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

from sparse_ilc.drivers.linuxcnc.driver import LinuxCncDriver
from sparse_ilc.drivers.linuxcnc.table import production_table
from sparse_ilc.files.toml_text import toml_lines
from sparse_ilc.local_linuxcnc import DEPLOY, FOLDER, simulated_linuxcnc

IS_ABSENT = not (shutil.which("linuxcnc") and shutil.which("halcompile"))
NEEDS_LINUXCNC = [
    pytest.mark.long,
    pytest.mark.skipif(
        IS_ABSENT and os.environ.get("SPARSE_ILC_LINUXCNC") != "required",
        reason="LinuxCNC is not installed; tests/linuxcnc/install installs it",
    ),
]
SAMPLES = 500  # of the stretch of part.ngc

# Four seconds at a steady speed, and then two at rest: time enough to act on a busy computer.
SLOW = "G21 G90\nM3 S100\nG0 X0 Y0\nM65 P0\nM62 P0\nG1 X40 Y20 F670\nG4 P2.2\nM2\n"
SLOW_SAMPLES = 6000

# LinuxCNC's own sampler, after everything else in the thread.
WITNESS = """
loadrt sampler depth=100000 cfg=fffbbbbb
setp sampler.0.enable 0
addf sampler.0 servo-thread
net sparse-ilc:bias-0 sampler.0.pin.0
net speed motion.current-vel sampler.0.pin.1
net sparse-ilc:error-0 sampler.0.pin.2
net sparse-ilc:trigger sampler.0.pin.3
net x-enable sampler.0.pin.4
net estop-released sampler.0.pin.5
net hold motion.feed-hold sampler.0.pin.6
net spindle spindle.0.on sampler.0.pin.7
"""
COLUMNS = "bias", "speed", "error", "trigger", "enabled", "released", "hold", "spindle"


def wait_until(is_done, seconds=60):
    deadline = time.monotonic() + seconds
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def changed_copy(folder, changes, files=None):
    """deploy/linuxcnc, with texts replaced in the machine's INI and HAL files."""
    source = shutil.copytree(DEPLOY, folder / "deploy")
    paths = [source / "sim/machine.ini", source / "sim/machine.hal"]
    for old, new in changes.items():
        (path,) = (each for each in paths if old in each.read_text())
        path.write_text(path.read_text().replace(old, new))
    for name, text in (files or {}).items():
        (source / "sim" / name).write_text(text)
    return source


@contextmanager
def running_machine(source=DEPLOY, *, on=True):
    with simulated_linuxcnc(source) as linuxcnc:
        machine = Machine(linuxcnc)
        machine.write("slow.ngc", SLOW)
        if on:
            linuxcnc.switch_on()
        yield machine


class Machine:
    def __init__(self, linuxcnc):
        self.linuxcnc = linuxcnc

    def write(self, name, text):
        (self.linuxcnc.folder / name).write_text(text)
        return str(FOLDER / name)

    def keys(self, program="part.ngc", **changes):
        return self.linuxcnc.driver_keys | {"program": str(FOLDER / program)} | changes

    def toml(self, program="part.ngc", **changes):
        return "\n".join(["[driver]", *toml_lines(self.keys(program, **changes)), ""])

    def driver(self, program="part.ngc", sample_rate=1000, **changes):
        keys = self.keys(program, **changes)
        del keys["name"]
        return LinuxCncDriver(sample_rate, **keys | {"program": Path(keys["program"])})

    def process(self, name):
        family = psutil.Process(self.linuxcnc.pid).children(recursive=True)
        return next(each for each in family if each.name() == name)

    def hal(self, *words):
        return self.linuxcnc.execute("halcmd", *map(str, words)).strip()

    def pin(self, name):
        return self.hal("getp", name if "." in name else f"sparse-ilc.{name}")

    def wait_for(self, name, value):
        wait_until(lambda: self.pin(name) == value)

    def operate(self, code):
        """As from LinuxCNC's screen: `c` is its command channel, and `s` its status."""
        start = "import time; from linuxcnc import *; s, c = stat(), command(); s.poll()\n"
        return self.linuxcnc.execute("/usr/bin/python3", "-c", start + code).strip()

    def start_program(self, program):
        self.operate(
            f"c.mode(MODE_AUTO); c.wait_complete(); c.program_open('{FOLDER / program}')\n"
            "c.wait_complete(); c.auto(AUTO_RUN, 0)"
        )

    def wait_for_end(self):
        self.operate(
            "while s.poll() or s.interp_state != INTERP_IDLE or not s.inpos: time.sleep(.02)"
        )
        self.wait_for("playing", "FALSE")

    def load(self, text):
        self.linuxcnc.execute("halstreamer", "-c", "7", self.write("loaded.ilc", text))

    def load_production(self, setpoint, command):
        self.load(production_table(setpoint, command, 1e-3, feeds_reference=False))
        self.wait_for("table-rows", str(len(command)))

    def errors(self):
        return self.operate("print(*(text for _, text in iter(error_channel().poll, None)))")

    @contextmanager
    def witness(self):
        """Yields a dict that afterwards has each of COLUMNS, for every servo cycle."""
        if "sampler.0.enable" not in self.hal("list", "pin", "sampler"):
            self.hal("-f", self.write("witness.hal", WITNESS))
        self.hal("setp", "sampler.0.enable", 1)
        yield (seen := {})
        self.hal("setp", "sampler.0.enable", 0)
        assert self.pin("sampler.0.overruns") == "0"
        read = "import hal; c = hal.component('witness'); s = hal.stream(c, 0x48534130)\n"
        rows = self.operate(read + "for row in iter(s.read, None): print(*map(float, row))")
        seen |= dict(zip(COLUMNS, np.loadtxt(rows.splitlines()).T, strict=True))

    @contextmanager
    def beside(self, *command):
        with subprocess.Popen([*self.linuxcnc.enter, *command], stdout=subprocess.PIPE) as process:
            yield process


@contextmanager
def enabled(driver):
    try:
        driver.connect()
        driver.enable()
        yield driver
    finally:
        driver.abort()
        driver.close()


def advance(driver, until=lambda: False):
    """The trial's recording, or None if `until` came first."""
    deadline = time.monotonic() + 60
    while (recording := driver.status()) is None and not until():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return recording


def play(driver, command, setpoint=None):
    driver.start(command, setpoint)
    return advance(driver)


def first(condition):
    assert condition.any()
    return int(condition.argmax())
