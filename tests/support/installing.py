"""The package as pip installs it, from a copy of the working tree."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def source_copy(folder):
    for name in ("app", "controller", "deploy", "drivers", "plant_sim", "protocol"):
        shutil.copytree(ROOT / name, folder / name, ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def pip(*arguments, python=sys.executable):
    result = subprocess.run([python, "-m", "pip", *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation")


def install_alone(what, site):
    """Without its dependencies. With `site` on PYTHONPATH, it hides the editable install."""
    pip("install", *OFFLINE, "--no-compile", "--target", site, what)
    return site
