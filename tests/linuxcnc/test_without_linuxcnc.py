"""What needs no LinuxCNC."""

import shutil

import pytest

from support.calling import call, refusal


@pytest.mark.parametrize("command", ["demo --driver linuxcnc", "rig --protocol linuxcnc"])
def test_the_package_to_install_is_named(monkeypatch, tmp_path, command):
    monkeypatch.setattr(shutil, "which", lambda name, path: name not in ("linuxcnc", "halcompile"))
    outcome = call(*command.split(), cwd=tmp_path)
    assert (outcome.status, outcome.err.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])
    assert "--no-install-recommends linuxcnc-uspace linuxcnc-uspace-dev`" in outcome.err


@pytest.mark.parametrize("flag", ["--method=lasso", "--own-clock", "--virtual-time"])
def test_the_demo_refuses_what_it_cannot_do(flag):
    assert flag.partition("=")[0] in refusal("demo", "--driver", "linuxcnc", flag)
