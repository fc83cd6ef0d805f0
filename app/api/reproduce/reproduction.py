"""Runs the experiments, and writes the figures and the table of claims."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from sparse_ilc.api.reproduce.claims import Claim, as_table, claims
from sparse_ilc.api.reproduce.experiments import SHOWN, TRIALS, PaperRun, experiments
from sparse_ilc.api.reproduce.figures import figures
from sparse_ilc.api.session import Session
from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.reader import FILE_NAME

CLAIMS_NAME = "claims.md"
_INTRODUCTION = f"""# The paper's claims on the simulated wafer stage

The paper is Oomen and Rojas, *Sparse Iterative Learning Control with Application to a Wafer Stage*.
Its stage is unpublished, so a claim that does not hold here may well hold there. Limit errors and
variances are over trials {SHOWN} to {TRIALS - 1} of one seed; counts are those of trial {SHOWN}.
"""


def reproduce(folder: Path, on_experiment: Callable[[str], None]) -> list[Claim]:
    """`on_experiment` is given a line of progress as each experiment begins."""
    if any(folder.glob("*")):
        raise InputError(f"{folder} is not empty; choose another folder with --out")
    files, runs = experiments(), {}
    for number, (name, file) in enumerate(files.items(), start=1):
        on_experiment(f"Experiment {number} of {len(files)}: {name}")
        with working_on(f"running experiment {number}"):
            runs[name] = _run(file, folder / "runs" / name / FILE_NAME)
    return _write(runs, folder)


@working_on("testing the claims and drawing the figures")
def _write(runs: dict[str, PaperRun], folder: Path) -> list[Claim]:
    rows, pictures = claims(runs), []
    try:
        for number, (name, figure) in enumerate(figures(runs), start=1):
            figure.savefig(folder / f"{number:02d}-{name}.png", dpi=120)
            pictures.append(f"![{name}]({number:02d}-{name}.png)\n")
        page = "\n".join([_INTRODUCTION, as_table(rows), "", *pictures])
        (folder / CLAIMS_NAME).write_text(page, "utf-8")
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror}; check the disk") from None
    return rows


def _run(file: Table, path: Path) -> PaperRun:
    experiment = read_experiment(file, trials=None, virtual_time=True, exact=True)
    with closing(Session(experiment, path)) as session:
        session.run()
        stored = session.stored()
        assert stored
        trials = stored.load()
    commands, errors = np.array([(t.command, t.error) for t in trials])[..., 0].swapaxes(0, 1)
    return PaperRun(list(stored.trials), commands, errors)
