import re
from pathlib import Path

import numpy as np
import pytest

from support.calling import call_json
from support.manual import blocks, page
from support.processes import running_node

ROOT = Path(__file__).parents[2]


def test_the_readme_example_learns_a_sparse_command():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    names = {}
    exec(code, names)
    assert np.sqrt(np.mean(names["e"] ** 2)) < 1.2e-3
    assert names["f"][:, 0] == pytest.approx(np.repeat([0, 1, 0, -1, 0], 20), abs=3e-3)
    assert 40 <= np.count_nonzero(names["f"]) <= 48


@pytest.mark.parametrize("code", blocks(page("python.md"), "python"), ids=["simulate", "analysis"])
def test_the_examples_of_the_python_page_hold(code):
    assert "assert" in code
    exec(code, {})


def test_the_function_of_the_drivers_page_learns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = blocks(page("drivers.md"), "python")
    assert "assert" in code
    exec(code, {})


def test_the_example_files_run_alone_and_together(tmp_path):
    experiment, node = ROOT / "examples/wafer.toml", ROOT / "examples/node.toml"
    alone = call_json("run", experiment, "--virtual-time", "--trials", "3", cwd=tmp_path)
    (tmp_path / "n.toml").write_text(node.read_text().replace(":5555", ":*"))
    with running_node(tmp_path / "n.toml", "--virtual-time") as (address, _):
        (tmp_path / "e.toml").write_text(f'{experiment.read_text()}[node]\naddress = "{address}"\n')
        together = call_json("run", "e.toml", "--trials", "3", cwd=tmp_path)
    assert together["trials"][2]["error_norm"] == alone["trials"][2]["error_norm"]
