"""`Run`, the result of `run`, `simulate` and `open_run`."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sparse_ilc.api.arguments import PathLike, in_python_terms
from sparse_ilc.api.export import export_run
from sparse_ilc.api.summary import summary_text
from sparse_ilc.controller.learning.model import is_unknown
from sparse_ilc.controller.service.records import Trial
from sparse_ilc.controller.service.stored_run import StoredRun, run_with_trials
from sparse_ilc.controller.validation import Array
from sparse_ilc.model import MeasuredModel, Model
from sparse_ilc.report.writing import write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The finished trials of a run. It has its own copy, so it does not change with the run's file.

    trials:       each `Trial`, with its metrics. Trial 0 has no feedforward.
    errors:       for each trial, the error that was measured, `(samples, outputs)`.
    commands:     for each trial, the command that was played, `(samples, inputs)`.
    references:   for each trial, its reference, `(samples, outputs)`.
    noise_floor:  the `error_norm` of the noise alone, measured at rest.
    dt:           the sample time in seconds.
    path:         the run's file; None after `simulate`.
    warnings:     those that were logged while it ran. `open_run` has one if the file is damaged.

    Printing it gives the summary that the command line prints.
    """

    references: list[Array]
    noise_floor: float
    dt: float
    path: Path | None
    warnings: list[str]

    def __init__(
        self, stored: StoredRun, warnings: Sequence[str] = (), is_detached: bool = False, /
    ) -> None:
        self._stored = stored
        if not is_detached:  # its reader is about to be closed
            self.trials = stored.load()
        self.references = [stored.references[task] for task in stored.trials.column("task")]
        self.noise_floor, self.dt, self.path = stored.noise_floor, stored.dt, stored.path
        self.warnings = list(warnings)

    @cached_property
    def trials(self) -> list[Trial]:
        """Each `Trial`. Those of a long run are read into memory at the first use."""
        return self._stored.load()

    @cached_property
    def errors(self) -> list[Array]:
        """For each trial, the error that was measured."""
        return [trial.error for trial in self.trials]

    @cached_property
    def commands(self) -> list[Array]:
        """For each trial, the command that was played."""
        return [trial.command for trial in self.trials]

    @property
    def best(self) -> Trial:
        """The trial with the least error, among those of the last move."""
        return self._stored.kept_trial(self._stored.best().trial)

    @property
    def model(self) -> Model | None:
        """J as the trials corrected it, or else as it was given. None if there is neither."""
        stored = self._stored
        if stored.correction:
            return MeasuredModel.from_impulse_response(stored.correction.response, self.dt)
        return None if is_unknown(stored.given_model) else MeasuredModel.load(stored.given_model)

    def plot(self) -> "Figure":
        """A new pyplot figure: the error of each trial, and the last error and command."""
        from sparse_ilc.api.run_plot import plot_run

        return plot_run(self._stored)

    def report(self, path: PathLike) -> None:
        """Write the interactive report, as one .html file."""
        with in_python_terms("path"):
            write_report([self._stored], Path(path))

    def export(self, path: PathLike, *, best: bool = False, trial: int | None = None) -> None:
        """Write all trials, or the command of the `best` one or of one `trial`.

        The extension sets the format, as for `sparse-ilc export`.
        """
        with in_python_terms("path"):
            export_run(self._stored, Path(path), best=best, trial=trial)

    def __repr__(self) -> str:
        norms = self._stored.trials.column("error_norm")
        return (
            f"<Run: {len(norms)} trials, error from {norms[0]:.3g} to {norms[-1]:.3g}, "
            f"noise floor {self.noise_floor:.3g}>"
        )

    def __getstate__(self) -> dict[str, object]:
        return {"trials": self.trials, **vars(self)}  # loading them closes the file

    def __str__(self) -> str:
        return summary_text(self._stored)


def open_run(path: PathLike) -> Run:
    """Read a stored run, from its folder or its run.sqlite. It may still be going on.

    Raises InputError if it is not a run, or has no finished trial.

    Of a damaged file, it returns the trials that can still be read, writes them to a new file, and
    warns. Some may then be missing, so take a trial's number from `Trial.trial`.
    """
    with in_python_terms(), run_with_trials(Path(path)) as stored:
        run = Run(stored, [stored.damage] if stored.damage else [])
    for text in run.warnings:
        warnings.warn(text, stacklevel=2)
    return run
