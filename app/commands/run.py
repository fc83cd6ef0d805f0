"""`sparse-ilc run` and `demo`: bring up node, link and store, learn, and take them down again."""

import math
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from sparse_ilc.commands.console import Console
from sparse_ilc.commands.output import create_store, store_path
from sparse_ilc.commands.progress import Progress
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.service import cycle
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.controller.service.store import RunStore, StoreError
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.local_node import local_node
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.messages import Welcome
from sparse_ilc.protocol.zeromq import ZmqLearnerLink

_FAILURES = (NodeError, LinkError, UncertifiedError, StoreError)
_HALT_PATIENCE_SECONDS = 3.0


def run(experiment: Experiment, out: Path | None, *, as_json: bool) -> None:
    path = store_path(out, experiment.file.file.stem)
    progress = Progress(Console(sys.stderr if as_json else sys.stdout), path)
    _interrupt_once_on_signals()
    status = "failed"
    try:
        with _connected(experiment) as (node, welcome), closing(create_store(path)) as store:
            progress.console.say(_introduction(experiment, welcome))
            with _failure_recorded(store, progress):
                _learn(experiment, node, store, progress)
        status = "completed"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    except _FAILURES as error:
        raise RunError(str(error)) from None
    finally:
        progress.summarise()
        if as_json:
            Console().say(progress.as_json(status))


def _learn(experiment: Experiment, node: NodeClient, store: RunStore, progress: Progress) -> None:
    reference = experiment.reference
    configuration = store.add_configuration(experiment.settings, experiment.arrays)
    noise = node.enable()
    progress.noise_floor = float(np.linalg.norm(noise)) * math.sqrt(len(reference))
    node.set_task(reference)
    task = store.add_task(reference, noise)
    feedback_only = np.zeros((len(reference), experiment.model.inputs))
    for trial in cycle.trials(node, experiment.learner, feedback_only, experiment.trials):
        store.add_trial(trial, configuration, task)
        progress.add(trial.figures)
    node.release(halt=False)


@contextmanager
def _connected(experiment: Experiment) -> Iterator[tuple[NodeClient, Welcome]]:
    """A session with a node that fits the experiment. If it is left early, the stage is halted."""
    with ExitStack() as stack:
        where = experiment.node
        address = where if isinstance(where, str) else stack.enter_context(local_node(where))
        node = NodeClient(stack.enter_context(closing(ZmqLearnerLink(address))))
        try:
            welcome = node.connect()
            _check_fit(experiment, welcome)
            yield node, welcome
        finally:
            with suppress(NodeError, LinkError):  # the first failure is the one to report
                node.release(halt=True, patience=_HALT_PATIENCE_SECONDS)


@contextmanager
def _failure_recorded(store: RunStore, progress: Progress) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, NodeError, LinkError, UncertifiedError) as error:
        causes = {
            KeyboardInterrupt: "interrupted",
            LinkError: "link",
            UncertifiedError: "uncertified",
        }
        cause = error.cause if isinstance(error, NodeError) else causes[type(error)]
        with suppress(StoreError):
            store.add_event(len(progress.trials), cause, str(error))
        raise


def _check_fit(experiment: Experiment, node: Welcome) -> None:
    file, model = experiment.file, experiment.model
    if not math.isclose(node.sample_rate * model.dt, 1.0):
        raise file.error("sample_rate", f"must be the node's, which is {node.sample_rate:g}")
    if (node.inputs, node.outputs) != (model.inputs, model.outputs):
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


def _introduction(experiment: Experiment, node: Welcome) -> str:
    learning = experiment.file.values["learning"]
    method = learning["method"] + (", debiased" if learning.get("debias") else "")
    text = (
        f"{method}: {experiment.trials} trials of {len(experiment.reference)} samples "
        f"at {node.sample_rate:g} Hz, in {'virtual' if node.virtual_time else 'real'} time, on "
    )
    if isinstance(experiment.node, str):
        unused = "simulator" in experiment.file or "limits" in experiment.file
        remark = "\nIt has its own stage and limits: this file's are not used." if unused else ""
        return f"{text}the node at {experiment.node}{remark}\n"
    limits = experiment.node.limits
    effort, error = (
        " ".join(f"{value:.4g}" for value in limit)
        for limit in (limits.effort, limits.following_error)
    )
    return f"{text}a simulated stage\nLimits: effort {effort}, following error {error}\n"


def _interrupt_once_on_signals() -> None:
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
