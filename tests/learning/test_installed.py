"""The structured solver as users meet it: in the whole loop, and from an installed wheel."""

import os
import subprocess
import sys

import numpy as np
import pytest

from sparse_ilc.plant_sim import wafer
from support.installing import install_alone, source_copy
from support.processes import run_command, running_node
from support.wafer import run_experiment, write_experiment, write_node_file


@pytest.mark.long
def test_a_trial_of_100_000_samples_runs_through_the_whole_loop(tmp_path):
    move = wafer.reference()
    np.save(tmp_path / "r.npy", np.resize(np.vstack([move, move[-1] - move]), (100_000, 1)))
    learning = {"method": "lasso", "lam_relative": 1e-3, "debias": True}
    result, errors = run_experiment(
        tmp_path, trials=2, task={"reference": "r.npy"}, learning=learning
    )
    first, second = result["trials"]
    assert errors[1].shape == (100_000, 1)
    # A model with 0.7 of the true gain overshoots by the rest.
    assert second["error_norm"] / first["error_norm"] == pytest.approx(1 / 0.7 - 1, rel=0.01)
    assert 0 < second["nonzeros"] < 20_000
    assert second["gap"] <= 1e-6


@pytest.fixture
def numba_trap(tmp_path, monkeypatch):
    """In every process from here on, importing Numba ends it."""
    (tmp_path / "trap").mkdir()
    (tmp_path / "trap" / "numba.py").write_text("raise SystemExit('numba was imported')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "trap"))


@pytest.mark.usefixtures("numba_trap")
def test_only_the_structured_solver_imports_numba(tmp_path):
    assert run_command("--help").returncode == 0
    with running_node(write_node_file(tmp_path), "--virtual-time") as (address, _):
        named = {"node": {"address": address}, "simulator": None, "trials": 2}
        assert run_command("run", write_experiment(tmp_path, **named), cwd=tmp_path).returncode == 0
        structured = {"method": "lasso", "lam_relative": 1e-3, "solver": "riccati"}
        file = write_experiment(tmp_path, learning=structured, **named)
        assert "numba was imported" in run_command("run", file, cwd=tmp_path).stderr


UPDATE = """
import numpy as np, sparse_ilc
from sparse_ilc.controller.learning.solvers.riccati.short_trials import solve
model = sparse_ilc.Model.from_state_space(0.8, 1, 1, 0, 1e-3)
sparse_ilc.Learner(model, 30, "lasso", lam=0.1, solver="riccati").update(np.zeros(30), np.ones(30))
print(sparse_ilc.__file__, len(solve.stats.cache_hits), len(solve.stats.cache_misses))
"""


@pytest.fixture
def read_only_install(tmp_path):
    site = install_alone(source_copy(tmp_path / "source"), tmp_path / "site")
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    yield site
    subprocess.run(["chmod", "-R", "u+w", site], check=True)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder and setpriv are Linux's")
def test_a_wheel_in_a_read_only_folder_compiles_once(read_only_install, tmp_path):
    # Root would write there regardless, so it gives up that right.
    bound = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    env = {"PATH": os.environ["PATH"], "PYTHONPATH": read_only_install, "HOME": tmp_path}
    env["PYTHONWARNINGS"] = "error:Cannot cache"  # for every kernel, not only the one counted
    command = [*bound, sys.executable, "-c", UPDATE]
    first, second = (subprocess.check_output(command, env=env, text=True).split() for _ in range(2))
    file = str(read_only_install / "sparse_ilc" / "__init__.py")
    assert (first, second) == ([file, "0", "1"], [file, "1", "0"])
    assert list((tmp_path / ".cache" / "numba").rglob("*.nbi"))
    assert not list(read_only_install.rglob("__pycache__"))
