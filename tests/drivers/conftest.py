import shutil
import subprocess
from pathlib import Path

import pytest

from support.rigs import DriveBench


@pytest.fixture(scope="session")
def c_program(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    program = tmp_path_factory.mktemp("c") / "udp_rig"
    source = Path(__file__).parents[2] / "examples/udp_rig.c"
    strict = ["-std=c11", "-Wall", "-Wextra", "-Werror", "-O2"]
    subprocess.run(["cc", *strict, "-o", program, source], check=True)
    return program


@pytest.fixture
def c_rig(c_program):
    """The address of the C example."""
    with subprocess.Popen([c_program], stdout=subprocess.PIPE, text=True) as process:
        yield process.stdout.readline().split()[-1]
        process.kill()


@pytest.fixture
def bench(monkeypatch):
    benches = []

    def make(*arguments, **keywords):
        benches.append(DriveBench(monkeypatch, *arguments, **keywords))
        return benches[-1]

    yield make
    for each in benches:
        each.wire.shutdown()
