"""One run: bring up the node, the link and the store, learn, and take them down again."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sparse_ilc.api.check import warnings_before
from sparse_ilc.api.connection import Connection, connected
from sparse_ilc.api.log import log
from sparse_ilc.api.progress import introduction, trial_line
from sparse_ilc.api.resume import LIMIT_ARRAYS, repair_store, replay_store
from sparse_ilc.api.run_folder import open_store
from sparse_ilc.config.driver import CIA402_DRIVERS
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.config.tasks import require_playable
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.engine import UnrepeatableError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.activity import announcing
from sparse_ilc.controller.service.client import NodeError
from sparse_ilc.controller.service.cycle import Cycle
from sparse_ilc.controller.service.records import OUTLIER, RECOVERED, ROLLED_BACK, Origin, Trial
from sparse_ilc.controller.service.stage import Stage
from sparse_ilc.controller.service.store import RunStore, StoreError
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.drivers.function import FunctionDriver
from sparse_ilc.local_node import LocalNode
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.messages import Welcome
from sparse_ilc.protocol.wire import random_id

OnTrial = Callable[[Trial], object]

MOST_WARNINGS = 100  # that are kept for the result: every trial may have one
_CAUSES = {
    KeyboardInterrupt: "interrupted",
    LinkError: "link",
    InfeasibleError: "infeasible",
    UncertifiedError: "uncertified",
}
# Endings that a learned command may bring about, and that a plain --resume would meet again.
_DEAD_ENDS = ("diverged", "saturated", "effort", "following_error")
_WAYS_OUT = (
    ". To keep this run, continue it with --resume and a tighter limit in [learning], such as "
    "command_limit; or go back with `sparse-ilc run --resume --from-trial N`"
)


class Session:
    """Without a `path`, the run is kept in memory. Its store stays open until `close`."""

    def __init__(self, experiment: Experiment, path: Path | None) -> None:
        self._experiment, self._path = experiment, path
        self._cycle = Cycle(experiment.engine, experiment.plan)
        self._store: RunStore | None = None
        self._is_ours = False  # the store holds a run of this experiment
        self._posterior: Posterior | None = None  # of the corrected model that is stored
        self._callers_error: BaseException | None = None
        self.warnings: list[str] = []

    def close(self) -> None:
        if self._store:
            self._store.close()

    def stored(self) -> StoredRun | None:
        """The trials so far, however the run has ended; None if there are none."""
        if self._store and self._is_ours and self._store.trial_count():
            return StoredRun(self._store)
        return None

    def warn(self, text: str) -> None:
        if len(self.warnings) < MOST_WARNINGS:
            self.warnings.append(text)
        log.warning("%s", text)

    def run(
        self,
        *,
        resume: bool = False,
        from_trial: int | None = None,
        on_trial: OnTrial | None = None,
    ) -> None:
        """Whatever `on_trial` raises is passed on as it is, after the stage has been braked."""
        for text in warnings_before(self._experiment):
            self.warn(text)
        if not self._experiment.local and "limits" in self._experiment.file:
            self.warn(
                "The experiment's [limits] do not apply, because the node at node.address has its "
                "own. To bound the command, set learning.command_limit."
            )
        try:
            origin = self._resume(from_trial) if resume else None
            if self._cycle.number < self._experiment.trials:
                self._learn(origin, on_trial)
        except (NodeError, LinkError, UncertifiedError, UnrepeatableError) as error:
            if error is self._callers_error:
                raise
            if isinstance(error, UnrepeatableError):
                raise InputError(f"{self._experiment.file.file}: {error}") from None
            raise RunError(f"{error}{self._advice(error)}") from self._raised_by_play()

    def repair(self) -> None:
        """Replaces a damaged file, as `run` does when it resumes."""
        if self._path and (damage := repair_store(self._experiment, self._path)):
            self.warn(damage)

    def _resume(self, from_trial: int | None) -> Origin | None:
        self.repair()
        store = self._store = open_store(self._path, resume=True)
        origin = replay_store(self._experiment, store, self._cycle, from_trial)
        self._is_ours = True
        log.info("%s holds %d trials", self._path, self._cycle.number)
        return origin

    def _learn(self, origin: Origin | None, on_trial: OnTrial | None) -> None:
        experiment, cycle = self._experiment, self._cycle
        owner = origin.owner if origin else random_id()
        with ExitStack() as stack:
            connection = stack.enter_context(connected(experiment.node, owner, cycle.number))
            connection.require_timing(experiment.file, experiment.virtual_time)
            _require_axes(experiment, connection.welcome)
            owns_move = bool(connection.welcome.owns_move)
            require_playable(experiment.file, experiment.tasks, owns_move=owns_move)
            store = self._store = self._store or open_store(self._path, resume=False)
            node, self._is_ours = connection.node, True
            if self._path:
                node.announce = stack.enter_context(announcing(self._path))
            log.info("%s", introduction(experiment, connection))
            stack.enter_context(self._failure_recorded(store))

            # Of the arrays, only the limits can differ from those that the run began with.
            arrays = {k: v for k, v in experiment.arrays.items() if not origin or k in LIMIT_ARRAYS}
            configuration = store.add_configuration(Origin(owner, experiment.settings, arrays))
            stage = self._enable(connection, store, is_resumed=origin is not None)
            for trial in cycle.trials(stage, self._note, lambda text: self.warn(f"{text}.")):
                with working_on(f"storing trial {trial.trial}"):
                    self._store_recorded_move(store)
                    store.add_trial(trial, configuration)
                log.info("%s", trial_line(trial, experiment.plan, stage.noise))
                self._store_correction(store)
                if on_trial:
                    with node.keeping_alive():
                        self._call(on_trial, store.trial(trial.trial))  # a copy of its own
            self._store_correction(store)
            with working_on("disabling the stage"):
                node.release(halt=False)

    @working_on("enabling the stage and measuring its noise")
    def _enable(self, connection: Connection, store: RunStore, *, is_resumed: bool) -> Stage:
        node, number = connection.node, self._cycle.number
        # The node may still hold the very trial that was rolled back.
        returns = store.trials_with(ROLLED_BACK) | store.trials_with(RECOVERED)
        goes_on = is_resumed and number not in returns
        recalled = node.recall(number) if goes_on else None
        stage = Stage.of(node, connection.welcome, node.enable(), recalled)
        if (move := self._cycle.recorded_move) and move.feeds_reference != stage.feeds_reference:
            was = "reference" if move.feeds_reference else "input"
            raise InputError(
                f'the commands in {self._path} are for node.feedforward = "{was}"; restore that '
                "to resume, or start a new run"
            )
        for text in node.warnings():
            self.warn(text)
        for index, task in enumerate(self._experiment.tasks):
            store.add_task(index, task.reference, stage.noise)
        return stage

    def _call(self, on_trial: OnTrial, trial: Trial) -> None:
        try:
            on_trial(trial)
        except Exception as error:
            self._callers_error = error
            raise

    def _store_recorded_move(self, store: RunStore) -> None:
        if (move := self._cycle.recorded_move) and not store.recorded_move():
            store.set_arrays(move.arrays)
            if move.ends_in_motion:
                self.warn(
                    "The machine still moves at the end of the trial, where the feedforward steps "
                    "to zero. If that matters, start a new run with a larger task.samples."
                )

    @working_on("storing the corrected model")
    def _store_correction(self, store: RunStore) -> None:
        if (posterior := self._cycle.posterior) and posterior is not self._posterior:
            store.set_arrays(Correction.of(posterior, self._experiment.model.dt).arrays)
            self._posterior = posterior

    def _note(self, cause: str, detail: str) -> None:
        assert self._store
        self._store.add_event(self._cycle.number - (cause == OUTLIER), cause, detail)
        log.info("       (%s)", detail)

    @contextmanager
    def _failure_recorded(self, store: RunStore) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, Exception) as error:
            cause, detail = _CAUSES.get(type(error)), str(error)
            if error is self._callers_error:
                cause, detail = "interrupted", f"on_trial raised {error!r}"
            elif isinstance(error, NodeError):
                cause = error.cause
            if cause:
                with suppress(StoreError):
                    store.add_event(store.trial_count(), cause, detail)
            raise

    def _raised_by_play(self) -> Exception | None:
        node = self._experiment.node
        driver = node.settings.driver if isinstance(node, LocalNode) else None
        return driver.raised if isinstance(driver, FunctionDriver) else None

    def _advice(self, error: Exception) -> str:
        if not isinstance(error, NodeError):
            return ""
        # A local node's fault ends with it, but one in a drive stays.
        is_drive = self._experiment.file.table("driver", None).values.get("name") in CIA402_DRIVERS
        needs_reset = error.latched and (
            not self._experiment.local or (is_drive and error.cause == "driver")
        )
        # A refusal travels as text alone.
        is_dead_end = error.cause in _DEAD_ENDS or "refused: the command reaches" in str(error)
        ways_out = _WAYS_OUT * bool(is_dead_end and self._path and self._cycle.number)
        target = f" {self._experiment.file.file}" * self._experiment.local
        return (
            f". Clear it with `sparse-ilc reset{target}`, and use --resume" * needs_reset + ways_out
        )


def _require_axes(experiment: Experiment, node: Welcome) -> None:
    file, model = experiment.file, experiment.model
    if (node.inputs, node.outputs) == (model.inputs, model.outputs):
        return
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
