"""`run` and `simulate`: learning through a node, which for `simulate` is in this process."""

from contextlib import closing
from dataclasses import replace

from sparse_ilc.api.arguments import PathLike, in_python_terms, optional_count, optional_path
from sparse_ilc.api.run_folder import run_path
from sparse_ilc.api.run_result import Run
from sparse_ilc.api.session import OnTrial, Session
from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.from_python import ExperimentSource, experiment_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import RunError
from sparse_ilc.drivers.function import Play
from sparse_ilc.local_node import LocalNode


def run(
    experiment: ExperimentSource,
    *,
    out: PathLike | None = None,
    trials: int | None = None,
    resume: bool = False,
    virtual_time: bool = False,
    on_trial: OnTrial | None = None,
    play: Play | None = None,
) -> Run:
    """Learn on the node that the experiment names, or else on a local one, and store the run.

    This may move a machine. If it is interrupted, or `on_trial` raises, it brakes the stage, keeps
    the finished trials, and passes the exception on.

    experiment:    the path of an experiment file, or a dict with that file's keys.
    out:           the folder for run.sqlite. By default it is a new one in runs/.
    trials:        the total number of trials, in place of the experiment's.
    resume:        continue the run in `out`, or else the latest run of this experiment.
    virtual_time:  run a simulated stage without waiting.
    on_trial:      is called with each `Trial` once it is stored. The stage holds its position.
    play:          a function that stands for the machine. It plays a command, `(samples, inputs)`,
                   and returns that trial's error, `(samples, outputs)`, or a `Recording`.

    Raises InputError for a mistake in the experiment, and RunError if the run ends early.
    """
    for name, function in (("on_trial", on_trial), ("play", play)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}")
    if resume not in (True, False):
        raise TypeError(f"resume must be True or False, not {resume!r}; name the folder with out")
    with in_python_terms():
        file, count = experiment_table(experiment), optional_count(trials, "trials")
        if play is not None:  # [simulator] may be there for `simulate`, but is not this machine
            file.values.pop("simulator", None)
        checked = read_experiment(file, trials=count, virtual_time=bool(virtual_time), play=play)
        path = run_path(optional_path(out), file.file.stem, resume=resume)
        return _result_of(Session(checked, path), resume, on_trial)


def simulate(experiment: ExperimentSource, *, trials: int | None = None) -> Run:
    """Learn on the experiment's [simulator], in this process, with no sockets and no files.

    The node's own loop and limits are used, so the result is that of `run` in virtual time. It
    never contacts a machine: node.address, [driver] and [rig] are left out. Without a [simulator],
    the model itself is simulated. It raises as `run` does.
    """
    with in_python_terms():
        file, warnings = _for_simulation(experiment_table(experiment))
        checked = read_experiment(file, trials=optional_count(trials, "trials"), virtual_time=True)
        assert isinstance(checked.node, LocalNode)
        session = Session(replace(checked, node=replace(checked.node, in_process=True)), None)
        for text in warnings:
            session.warn(text)
        return _result_of(session, False, None)


def _result_of(session: Session, resume: bool, on_trial: OnTrial | None) -> Run:
    with closing(session):
        try:
            session.run(resume=resume, on_trial=on_trial)
        except RunError as error:
            if error.result is None and (stored := session.stored()):
                error.result = Run(stored, session.warnings, stored.detach())
            raise
        stored = session.stored()
        assert stored
        return Run(stored, session.warnings, stored.detach())


def _for_simulation(file: Table) -> tuple[Table, list[str]]:
    """The experiment without its hardware, and a warning for each part that differs from `run`."""
    values, warnings = {k: v for k, v in file.values.items() if k not in ("driver", "rig")}, []
    node = file.table("node", None).values
    values["node"] = {k: v for k, v in node.items() if k not in ("address", "controller")}
    if "rig" in file:
        warnings.append("simulate drives the stage directly, so the [rig] is not emulated.")
    if "simulator" not in file:
        if "model" not in file:
            raise file.error("simulator", "is missing; simulate needs it, or else a [model]")
        model, check = (file.table(name, None).values for name in ("model", "check"))
        stage = {key: model[key] for key in ("plant", "controller") if key in model}
        values["simulator"] = stage | {"noise_std": check.get("noise_std", 0.0)}
        warnings.append("There is no [simulator], so the model itself is simulated.")
    return Table(values, file.file), warnings
