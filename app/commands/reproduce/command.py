"""Runs the experiments, and writes the figures and the table of claims."""

from contextlib import closing
from pathlib import Path

import numpy as np

from sparse_ilc.commands.console import Console
from sparse_ilc.commands.output import FILE_NAME, new_folder
from sparse_ilc.commands.reproduce.claims import Claim, as_table, claims
from sparse_ilc.commands.reproduce.experiments import SHOWN, TRIALS, Run, experiments
from sparse_ilc.commands.reproduce.figures import figures
from sparse_ilc.commands.session import carry_out, interrupt_once_on_signals
from sparse_ilc.commands.summary import Summary
from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.table import Table
from sparse_ilc.controller.service.store import RunStore
from sparse_ilc.errors import InputError, RunError

_INTRODUCTION = f"""# The paper's claims on the simulated wafer stage

The paper is Oomen and Rojas, *Sparse Iterative Learning Control with Application to a Wafer Stage*.
Its stage is unpublished, so a claim that does not hold here may well hold there. Limit errors and
variances are over trials {SHOWN} to {TRIALS - 1} of one seed; counts are those of trial {SHOWN}.
"""


def reproduce(out: Path | None) -> None:
    folder, console = out or new_folder("reproduce"), Console()
    if any(folder.glob("*")):
        raise InputError(f"{folder} is not empty; choose another folder with --out")
    interrupt_once_on_signals()
    files, runs = experiments(), {}
    for number, (name, file) in enumerate(files.items(), start=1):
        console.say(f"Experiment {number} of {len(files)}: {name}")
        runs[name] = _run(file, folder / "runs" / name / FILE_NAME)
    rows, pictures = claims(runs), []
    try:
        for number, (name, figure) in enumerate(figures(runs), start=1):
            figure.savefig(folder / f"{number:02d}-{name}.png", dpi=120)
            pictures.append(f"![{name}]({number:02d}-{name}.png)\n")
        page = "\n".join([_INTRODUCTION, as_table(rows), "", *pictures])
        (folder / "claims.md").write_text(page, "utf-8")
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror}; check the disk") from None
    console.say("\n".join(["", "holds     value  needs         claim", *map(_line, rows), ""]))
    held = sum(claim.holds for claim in rows)
    console.say(
        f"{held} of {len(rows)} hold on this stage. With the figures: {folder / 'claims.md'}"
    )


def _run(file: Table, store: Path) -> Run:
    experiment = read_experiment(file, trials=None, virtual_time=True, exact=True)
    summary = Summary(store, experiment.axes, experiment.model)
    carry_out(experiment, summary, say=lambda _: None)
    with closing(RunStore(store, resume=True)) as stored:
        pairs = [(trial.command, trial.error) for trial in stored.trials()]
    commands, errors = np.array(pairs)[..., 0].swapaxes(0, 1)
    return Run(summary.trials, commands, errors)


def _line(claim: Claim) -> str:
    verdict = "yes" if claim.holds else "NO"
    return f"{verdict:<5}{claim.value:>10.3g}  {claim.needs:<12}  {claim.text} ({claim.measure})"
