import re

import pytest

from support.calling import call, call_json, refusal


def test_the_written_experiment_runs_as_it_is_and_as_check_predicts(tmp_path):
    path = tmp_path / "new" / "experiment.toml"
    assert str(path) in call("init", path.parent).out
    assert len(re.findall("# ", path.read_text())) > 15
    predicted = call_json("check", path)
    assert predicted.pop("convergence")["verdict"] == "skipped"  # that is of a fixed law
    assert {part["verdict"] for part in predicted.values() if part is not True} == {"ok"}
    run = call_json("run", path, "--virtual-time", "--trials", 5, "--out", tmp_path / "run")
    first, *_, last = (trial["error_norm"] for trial in run["trials"])
    assert last < 2 * run["noise_floor"] < first / 500
    assert predicted["prediction"]["error_norms"][0] == pytest.approx(first, rel=1e-3)
    assert predicted["prediction"]["error_norm"] == pytest.approx(last, rel=0.15)


def test_an_existing_file_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "experiment.toml").write_text("mine")
    assert "give another name" in refusal("init")
    assert (tmp_path / "experiment.toml").read_text() == "mine"
    assert call("init", "other.toml").status == 0
    assert (tmp_path / "other.toml").is_file()
