"""One run's parts: bring up node, link and store, learn, and take them down again."""

import math
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from sparse_ilc.commands.activity import announcing
from sparse_ilc.commands.connection import connected
from sparse_ilc.commands.output import open_store
from sparse_ilc.commands.progress import introduction, latest_line
from sparse_ilc.commands.resume import LIMIT_ARRAYS, catch_up
from sparse_ilc.commands.summary import Summary
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.service.client import NodeError
from sparse_ilc.controller.service.cycle import Cycle
from sparse_ilc.controller.service.records import OUTLIER, ROLLED_BACK
from sparse_ilc.controller.service.stage import Stage
from sparse_ilc.controller.service.store import Origin, RunStore, StoreError, UnfitStoreError
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.messages import Welcome
from sparse_ilc.protocol.wire import random_id

_CAUSES = {
    KeyboardInterrupt: "interrupted",
    LinkError: "link",
    InfeasibleError: "infeasible",
    UncertifiedError: "uncertified",
}
# Endings that a learned command may bring about, and that a plain --resume would meet again.
_DEAD_ENDS = ("diverged", "saturated", "effort", "following_error")
_WAYS_OUT = (
    ". To keep this run, --resume it with a tighter limit in [learning], such as command_limit, "
    "or go back with --resume --from-trial N"
)


def carry_out(
    experiment: Experiment,
    summary: Summary,
    say: Callable[[str], None],
    *,
    resume: bool = False,
    from_trial: int | None = None,
) -> None:
    """Each trial goes into the store that `summary` names, and then into `summary`."""
    cycle, store, origin = Cycle(experiment.learner, experiment.plan), None, None
    try:
        with ExitStack() as stack:
            if resume:
                store = stack.enter_context(closing(open_store(summary.store, resume=True)))
                origin = catch_up(experiment, store, cycle, summary, say, from_trial)
                say(f"{summary.store} holds {cycle.number} trials")
            if cycle.number >= experiment.trials:
                return
            owner = origin.owner if origin else random_id()
            node, welcome, address = stack.enter_context(
                connected(experiment.node, owner, cycle.number)
            )
            _check_fit(experiment, welcome)
            store = store or stack.enter_context(closing(open_store(summary.store, resume=False)))
            node.announce = stack.enter_context(announcing(summary.store))
            say(introduction(experiment, welcome, address))
            with _failure_recorded(store, summary):
                # Of the arrays, only the limits can differ from those that the run began with.
                arrays = {
                    k: v for k, v in experiment.arrays.items() if not origin or k in LIMIT_ARRAYS
                }
                configuration = store.add_configuration(Origin(owner, experiment.settings, arrays))
                # The node may still hold the very trial that was rolled back.
                goes_on = origin and cycle.number not in store.trials_with(ROLLED_BACK)
                recalled = node.recall(cycle.number) if goes_on else None
                stage = Stage.of(node, welcome, node.enable(), recalled)
                summary.noise_rms = stage.noise
                for number, task in enumerate(experiment.plan.tasks):
                    store.add_task(number, task.reference, stage.noise)
                note, stored = partial(_note, store, summary, say), None
                for trial in cycle.trials(stage, note, lambda text: say(f"Warning: {text}.")):
                    store.add_trial(trial, configuration)
                    summary.add(trial)
                    say(latest_line(summary))
                    stored = _store_correction(cycle, stored, store, summary)
                _store_correction(cycle, stored, store, summary)
                node.release(halt=False)
    except UnfitStoreError as error:
        raise InputError(str(error)) from None
    except NodeError as error:
        fix = ". Clear it with `sparse-ilc reset`, and use --resume" if error.latched else ""
        ways_out = _WAYS_OUT * (bool(summary.trials) and _is_dead_end(error))
        raise RunError(f"{error}{'' if experiment.local else fix}{ways_out}") from None
    except (LinkError, UncertifiedError, StoreError) as error:
        raise RunError(str(error)) from None


def _store_correction(
    cycle: Cycle, stored: Posterior | None, store: RunStore, summary: Summary
) -> Posterior | None:
    """Returns what is stored now."""
    if (posterior := cycle.posterior) and posterior is not stored:
        summary.correction = Correction.of(posterior, summary.model.dt)
        store.set_correction(summary.correction)
    return posterior


def _is_dead_end(error: NodeError) -> bool:
    # A refusal travels as text alone.
    return error.cause in _DEAD_ENDS or "refused: the command reaches" in str(error)


def _note(
    store: RunStore, summary: Summary, say: Callable[[str], None], cause: str, detail: str
) -> None:
    trial = len(summary.trials) - (cause == OUTLIER)
    store.add_event(trial, cause, detail)
    if cause == OUTLIER:
        summary.outliers.add(trial)
    say(f"       ({detail})")


@contextmanager
def _failure_recorded(store: RunStore, summary: Summary) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, NodeError, LinkError, UncertifiedError) as error:
        cause = error.cause if isinstance(error, NodeError) else _CAUSES[type(error)]
        with suppress(StoreError):
            for trial in store.trials(len(summary.trials)):  # Ctrl-C came as it was being stored
                summary.add(trial)
            store.add_event(len(summary.trials), cause, str(error))
        raise


def _check_fit(experiment: Experiment, node: Welcome) -> None:
    file, model = experiment.file, experiment.model
    if not math.isclose(node.sample_rate * model.dt, 1.0):
        raise file.error("sample_rate", f"must be the node's, which is {node.sample_rate:g}")
    if (node.inputs, node.outputs) != (model.inputs, model.outputs):
        if "model" not in file:
            raise file.error(
                "axes",
                "must say how many the node's stage has, as there is no model; give "
                f"{node.inputs} input_names and {node.outputs} output_names",
            )
        raise file.error(
            "model.plant",
            f"has {model.inputs} inputs and {model.outputs} outputs; "
            f"give a model of the node's stage, which has {node.inputs} and {node.outputs}",
        )
    if experiment.virtual_time and not node.virtual_time:
        raise InputError(
            f"--virtual-time was given, but the node at {experiment.node} runs in real time; "
            "leave the flag out, or start the node with it too"
        )


def interrupt_once_on_signals() -> None:
    """A second Ctrl-C must not cut short the halting of the stage, which takes bounded time."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
