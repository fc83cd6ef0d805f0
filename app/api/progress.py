"""What a run logs as it goes: what it is about to do, and a line for each trial."""

from sparse_ilc.api.connection import Connection
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.controller.learning.update import HELD, PROBE, REPLAY
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.records import Trial, noise_floor
from sparse_ilc.controller.validation import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.report.wording import method_name, ratio

_HEADING = "trial      error  x floor  non-zeros  jumps   bytes    update  late ticks  99 % late"


def introduction(experiment: Experiment, connection: Connection) -> str:
    node, address = connection.welcome, connection.address
    method = method_name(experiment.settings["learning"])
    tasks = experiment.plan.tasks
    moves = f"{len(tasks)} moves" if len(tasks) > 1 else f"{len(tasks[0].reference)} samples"
    text = (
        f"{method}: {experiment.trials} trials of {moves} "
        f"at {node.sample_rate:g} Hz, in {'virtual' if node.virtual_time else 'real'} time, on "
    )
    if isinstance(experiment.node, LocalNode):
        limits = experiment.node.settings.limits
        effort, error = (
            " ".join(f"{value:.4g}" for value in limit)
            for limit in (limits.effort, limits.following_error)
        )
        lines = [
            f"{text}{experiment.node.machine}"
            + f" at {address}" * (not experiment.node.in_process),
            f"Limits: effort {effort}, following error {error}",
        ]
    else:
        lines = [f"{text}the node at {address}"]
        if "simulator" in experiment.file:
            lines.append("It drives its own stage, so the experiment's [simulator] is not used.")
    if node.lacking:
        lines.append(f"The loop lacks {node.lacking}")
    return "\n".join([*lines, "", _HEADING])


def trial_line(trial: Trial, plan: Plan, noise_rms: Array) -> str:
    over_floor = ratio(trial.error_norm, noise_floor(noise_rms, len(trial.error)))
    update = f"{1000 * trial.update_seconds:.0f} ms" if trial.solver not in (None, REPLAY) else "-"
    remarks = {
        f"move {trial.task}": trial.trial and trial.task != plan.task_of(trial.trial - 1),
        "repeated, to measure the noise": trial.solver == "repeat",
        "a probe, to measure J": trial.solver == PROBE,
        "unchanged: no better command fits the effort limit or the budget": trial.solver == HELD,
        "played again": trial.solver == REPLAY,
        f"from a mean of {trial.averaged}": trial.averaged > 1,
        "began unsettled: raise node.settle_timeout": not trial.settled,
        "saturated": trial.saturated_ticks > 0,
    }
    return (
        f"{trial.trial:5d}  {trial.error_norm:9.3e}  {over_floor:>7}  {trial.nonzeros:9d}  "
        f"{trial.jumps:5d}  {trial.command_bytes:6d}  {update:>8}  {trial.late_ticks:10d}  "
        f"{1e6 * trial.p99_lateness_seconds:6.0f} µs"
        + "".join(f"  ({remark})" for remark, applies in remarks.items() if applies)
    )
