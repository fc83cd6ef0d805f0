"""The installed package, in a folder that holds a user's own modules."""

import os
import re
import subprocess
import sys
import zipfile

import pytest

from support.installing import OFFLINE, install_alone, pip, source_copy
from support.processes import COMMAND

USERS_MODULES = ("controller", "app", "drivers", "protocol", "plant_sim")


def as_wheel(source):
    pip("wheel", *OFFLINE, "--wheel-dir", source.parent, source)
    (wheel,) = source.parent.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"sparse_ilc"}
    assert any(name.endswith("/LICENSE") for name in names)
    sources = [
        path for path in source.glob("*/**/*.py") if path.relative_to(source).parts[0] != "build"
    ]
    assert len([name for name in names if name.endswith(".py")]) == len(sources)
    return wheel


def as_repository(source):
    author = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        subprocess.run(["git", *step], cwd=source, check=True, capture_output=True)
    return f"git+{source.as_uri()}"


def installed(what, folder):
    """The folder of its command, and what to add to the environment."""
    if not os.environ.get("SPARSE_ILC_FRESH"):
        return install_alone(what, folder) / "bin", {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    pip("install", what, python=folder / "bin/python")
    return folder / "bin", {}


@pytest.mark.parametrize("packaged", [as_wheel, as_repository])
@pytest.mark.long
def test_it_runs_the_demo_beside_a_users_controller_py(tmp_path, packaged):
    binaries, more = installed(packaged(source_copy(tmp_path / "source")), tmp_path / "site")
    (work := tmp_path / "work").mkdir()
    for name in USERS_MODULES:
        (work / f"{name}.py").write_text("raise SystemExit('the user\\'s module was imported')")
    demo = [binaries / "sparse-ilc", "demo", "--virtual-time", "--trials", "2"]
    environment = os.environ | more | {"PYTHONVERBOSE": "1"}
    result = subprocess.run(demo, cwd=work, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-2000:]
    assert str(tmp_path / "site") in result.stderr
    assert not re.search(r"__editable__[^/]*/sparse_ilc", result.stderr)
    assert "function showTrial" in (work / result.stdout.split()[-1]).read_text("utf-8")


def test_help_loads_no_library():
    """Which is what keeps it quick."""
    command = [sys.executable, "-X", "importtime", COMMAND, "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    names = [line.split("|")[-1].strip().split(".")[0] for line in lines]
    after_start = set(names[names.index("site") + 1 :])
    assert after_start - sys.stdlib_module_names - {"org"} == {"sparse_ilc"}
