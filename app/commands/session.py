"""One run's parts: bring up node, link and store, learn, and take them down again."""

import math
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from sparse_ilc.commands.output import create_store
from sparse_ilc.commands.progress import introduction, latest_line
from sparse_ilc.commands.summary import Summary
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.service import cycle
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.controller.service.store import RunStore, StoreError
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.local_node import local_node
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.messages import Welcome
from sparse_ilc.protocol.zeromq import ZmqLearnerLink

_HALT_PATIENCE_SECONDS = 3.0
_CAUSES = {
    KeyboardInterrupt: "interrupted",
    LinkError: "link",
    InfeasibleError: "infeasible",
    UncertifiedError: "uncertified",
}


def carry_out(experiment: Experiment, summary: Summary, say: Callable[[str], None]) -> None:
    """Each trial goes into the store that `summary` names, and then into `summary`."""
    try:
        with (
            _connected(experiment) as (node, welcome),
            closing(create_store(summary.store)) as store,
        ):
            say(introduction(experiment, welcome))
            with _failure_recorded(store, summary):
                configuration = store.add_configuration(experiment.settings, experiment.arrays)
                summary.noise_rms = noise = node.enable()
                tasks, inputs = experiment.tasks, experiment.model.inputs
                for number, task in enumerate(tasks):
                    store.add_task(number, task.reference, noise)
                for trial in cycle.trials(node, experiment.learner, tasks, inputs):
                    store.add_trial(trial, configuration)
                    summary.add(trial)
                    say(latest_line(summary))
                node.release(halt=False)
    except (NodeError, LinkError, UncertifiedError, StoreError) as error:
        raise RunError(str(error)) from None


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
def _failure_recorded(store: RunStore, summary: Summary) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, NodeError, LinkError, UncertifiedError) as error:
        cause = error.cause if isinstance(error, NodeError) else _CAUSES[type(error)]
        with suppress(StoreError):
            store.add_event(len(summary.trials), cause, str(error))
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
