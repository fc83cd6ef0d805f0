"""What a report says, read from its data without a browser."""

import json
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from support.calling import call, refusal
from support.stored import NOISE, made_up_trial, stored_run, storing
from support.wafer import run_experiment


def data_of(run):
    assert call("report", run).status == 0
    page = (run / "report.html").read_text("utf-8")
    return json.loads(re.search(r'id="runs">(.*?)</script>', page)[1])[0]


@pytest.mark.parametrize(
    ("learning", "by_theorem"),
    [
        ({"method": "explicit", "alpha": 0.8, "q_cutoff": 200}, True),
        ({"method": "lasso", "lam_relative": 1e-3, "debias": True}, False),
    ],
)
@pytest.mark.long
def test_the_predicted_spectra_are_those_that_were_measured(tmp_path, learning, by_theorem):
    result, _ = run_experiment(tmp_path, trials=40, learning=learning)
    spectra = data_of((tmp_path / result["store"]).parent)["spectra"]
    assert spectra["byTheorem"] == by_theorem
    assert spectra["gain"] == pytest.approx(1 / 0.7, rel=0.01)
    band = (np.array(spectra["hertz"]) > 12) & (np.array(spectra["hertz"]) < 200)
    measured, predicted, noise = (
        np.array(spectra[name][0])[band] ** 2 for name in ("varying", "predictedVarying", "noise")
    )
    assert np.mean(measured / predicted) == pytest.approx(1, abs=0.1)
    assert np.mean(measured / noise) > 1.2


def test_white_noise_has_its_one_sided_density(tmp_path):
    spectra = data_of(stored_run(tmp_path / "a", 60, 6000))["spectra"]
    density = NOISE * np.sqrt(2 / 1000)
    assert spectra["noise"][0] == pytest.approx([density] * len(spectra["hertz"]), rel=1e-5)
    assert spectra["varying"][0][-20:] == pytest.approx([density] * 20, rel=0.1)
    assert np.all(np.diff(spectra["hertz"]) > 0)


def test_the_summary_reports_an_error_that_grew_and_a_run_cut_short(tmp_path):
    with storing(tmp_path / "a", trials=9) as store:
        for number, like in enumerate([2, 8, 0]):
            trial = made_up_trial(like, 40)
            object.__setattr__(trial, "trial", number)
            store.add_trial(trial, 1)
        store.add_event(1, "missed_ticks", "discarded")
    summary = " ".join(data_of(tmp_path / "a")["summary"])
    for words in ("error rose", "Trial 1 had the smallest", "short of the 9", "missed ticks (1)"):
        assert words in summary


def test_what_is_no_run_or_no_page_is_refused(tmp_path):
    run, other = stored_run(tmp_path / "a", 2), tmp_path / "other.sqlite"
    assert "does not exist" in refusal("report", tmp_path)
    assert "end it in one of .html" in refusal("report", run, "--out", run / "run.sqlite")
    assert "--out" in refusal("report", run, run)
    other.write_bytes((run / "run.sqlite").read_bytes()[:5000])
    assert "cannot read" in refusal("report", other)
    assert "cannot read" in refusal("report", other, "--watch")
    with closing(sqlite3.connect(run / "run.sqlite")) as store:
        store.execute("PRAGMA user_version = 99")
    assert "later release" in refusal("report", run)
    assert not list(tmp_path.rglob("*.html"))
