"""A run as reports, exports and summaries see it. Signals are read when they are asked for."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sparse_ilc.controller.axes import Axes
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.metrics_table import MetricsTable
from sparse_ilc.controller.service.reader import RunReader, open_read_only, reading
from sparse_ilc.controller.service.records import RECOVERED, Trial, TrialMetrics, noise_floor
from sparse_ilc.controller.service.recovery import open_or_recover
from sparse_ilc.controller.validation import Array, above

LARGE_BYTES = 4 * 2**20  # of a run's file


class NotBegunError(InputError):
    """The run has not got as far as is needed."""


def _not_begun(path: Path | None) -> NotBegunError:
    return NotBegunError(f"{path} holds no finished trial; continue it with --resume")


class StoredRun:
    """`path` is None for a run that was kept in memory.

    If the file that was opened is damaged, `damage` says what was recovered, and `path` is the new
    file. A recovered run may lack trials, so a trial's number is not its index in `trials`.
    """

    def __init__(self, reader: RunReader, damage: str | None = None) -> None:
        self.damage = damage
        self._reader: RunReader | None = reader
        self._loaded: dict[int, Trial] = {}
        self.path = reader.path
        if reader.is_blank():
            raise _not_begun(self.path)
        # Trials first: a run that is going on stores its tasks before any of them.
        has_trials = reader.trial_count()
        if (noise_rms := reader.noise_rms()) is None:
            if has_trials:
                raise InputError(f"cannot read {self.path} as a run: its table of tasks is empty")
            raise _not_begun(self.path)
        origin, self.noise_rms = reader.origin(), noise_rms
        self.trials = MetricsTable()
        self.references: list[Array] = []  # by task
        self.refresh()
        with reading(self.path):
            self.arrays = origin.arrays if origin else {}
            outputs, inputs = self.arrays["model.D"].shape
            self.axes = Axes.of(dict(self.settings.get("axes", {})), inputs, outputs)
            self.dt = 1 / above(0, self.settings["sample_rate"], "sample_rate")

    @classmethod
    def open(cls, path: Path, *, recover: bool = True) -> "StoredRun":
        """With `recover`, the whole file is checked first."""
        reader, damage = open_or_recover(path) if recover else (open_read_only(path), None)
        try:
            return cls(reader, damage)
        except BaseException:
            reader.close()
            raise

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    def refresh(self) -> None:
        """Takes in what was stored since it was last read."""
        reader = self._reader
        assert reader
        self.trials.extend(reader.metrics(self.count))
        self.events: list[dict[str, Any]] = reader.events()
        self.references += reader.references(len(self.references))
        self.correction: Correction | None = reader.correction()
        self.recorded_move = reader.recorded_move()
        if self.recorded_move and not self.references[0].any():
            self.references[0] = self.recorded_move.setpoint
        with reading(self.path):
            configurations = reader.configurations()
            first, latest = configurations[0], configurations[-1]
            self.began, self.software = first.created, first.software
            self.settings = dict(latest.settings)

    @working_on("loading the trials")
    def load(self) -> list[Trial]:
        """Reads every trial into memory. Then it closes the reader, which it no longer needs."""
        self._loaded = {number: self.trial(number) for number in self.numbers}
        self.close()
        self._reader = None
        return list(self._loaded.values())

    def detach(self) -> bool:
        """Goes on with a private copy of a large file. False if it is small, or there is no room.

        Nobody may be writing the file. Its reader is left for its owner to close.
        """
        if self._reader and (copy := self._reader.temporary_copy(LARGE_BYTES)):
            self._reader = copy
            return True
        return False

    def trial(self, number: int) -> Trial:
        if (reader := self._reader) and number not in self._loaded:
            return reader.trial(number)
        return self._loaded[number]

    def kept_trial(self, number: int) -> Trial:
        """The same object each time, and the one that `load` gives."""
        return self._loaded.setdefault(number, self.trial(number))

    @property
    def numbers(self) -> Sequence[int]:
        """Of the trials that it holds, in order."""
        return self.trials.column("trial")

    def index_of(self, number: int) -> int | None:
        """The place of that trial in `trials`; None if it is not held."""
        at = bisect_left(self.numbers, number)
        return at if at < len(self.numbers) and self.numbers[at] == number else None

    def holds(self, number: int) -> bool:
        return self.index_of(number) is not None

    def system(self, name: str) -> LinearModel | None:
        """The "model" or the "controller", as the experiment gave it."""
        if f"{name}.D" not in self.arrays:
            return None
        a, b, c, d = (self.arrays[f"{name}.{part}"] for part in "ABCD")
        return LinearModel.from_state_space(a, b, c, d, dt=self.dt)

    @property
    def count(self) -> int:
        """Of the trials up to the last, with any that are lost."""
        return self.trials[-1].trial + 1 if self.trials else 0

    @property
    def given_model(self) -> LinearModel:
        model = self.system("model")
        assert model
        return model

    @property
    def noise_floor(self) -> float:
        """‖e‖ of the noise at rest, over the length of the latest trial."""
        samples = len(self.references[self.trials[-1].task if self.trials else 0])
        return noise_floor(self.noise_rms, samples)

    def best(self) -> TrialMetrics:
        """Of the last move. A trial that saturated the actuator did not play its command."""
        saturated, norms = map(self.trials.column, ("saturated_ticks", "error_norm"))
        return self.trials[min(self.last_move(), key=lambda at: (saturated[at] > 0, norms[at]))]

    def last_move(self) -> range:
        """The places of its trials in `trials`."""
        tasks = self.trials.column("task")
        return range(bisect_left(tasks, tasks[-1]), len(tasks))

    def recoveries(self) -> list[str]:
        """What each recovery from a damaged file has lost."""
        return [event["detail"] for event in self.events if event["cause"] == RECOVERED]

    def trials_with(self, cause: str) -> list[int]:
        return [event["trial"] for event in self.events if event["cause"] == cause]


@contextmanager
def run_with_trials(path: Path) -> Iterator[StoredRun]:
    with closing(StoredRun.open(path)) as run:
        if not run.trials:
            raise _not_begun(run.path)
        yield run
