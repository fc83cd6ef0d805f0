"""A stored run, opened only to be read: it may be going on, or lie in a read-only folder."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from sparse_ilc.commands.output import FILE_NAME
from sparse_ilc.config.axes import read_axes
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.adaptation.correction import PREFIX, Correction
from sparse_ilc.controller.service.records import TrialMetrics
from sparse_ilc.controller.service.schema import APPLICATION_ID, FORMAT_VERSION, array_of, marks_of
from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array
from sparse_ilc.model import Model

_PAGE = 200  # rows in one read: a learner cannot commit while it lasts
_FIGURES = ", ".join(field.name for field in fields(TrialMetrics))


class Signals(NamedTuple):
    error: Array
    command: Array


def run_file(path: Path) -> Path:
    """`path` is a run's folder, or its file."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist; name the folder of a run, or its {FILE_NAME}")
    return path


class NotBegunError(InputError):
    """The learner has not got as far as enabling the node."""


class StoredRun:
    def __init__(self, path: Path) -> None:
        self.path = run_file(path)
        self.trials: list[TrialMetrics] = []
        self.events: list[dict[str, Any]] = []
        with self._reading():
            address = f"{self.path.resolve().as_uri()}?mode=ro"
            self._database = sqlite3.connect(address, timeout=30, uri=True, check_same_thread=False)
        self._database.row_factory = sqlite3.Row
        try:
            with self._reading():
                self._check_format()
                self._read_origin()
            self.refresh()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def refresh(self) -> None:
        """Takes in what was stored since."""
        query = f"SELECT {_FIGURES} FROM trials WHERE trial >= ? ORDER BY trial LIMIT {_PAGE}"
        with self._reading():
            while rows := self._rows(query, self.trials[-1].trial + 1 if self.trials else 0):
                self.trials += [TrialMetrics(**row) for row in rows]
            self.events = self._rows("SELECT time, trial, cause, detail FROM events ORDER BY id")
            for task in self._rows("SELECT * FROM tasks WHERE id >= ?", len(self.references)):
                self.references.append(array_of(task["reference"]))
            (latest,) = self._rows("SELECT settings FROM configurations ORDER BY id DESC LIMIT 1")
            rows = self._rows("SELECT name, value FROM arrays WHERE name LIKE ?", f"{PREFIX}%")
            self.correction = Correction.among({r["name"]: array_of(r["value"]) for r in rows})
            self.settings: dict[str, Any] = json.loads(latest["settings"])

    @cached_property
    def given_model(self) -> Model:
        a, b, c, d = (self.arrays[f"model.{name}"] for name in "ABCD")
        return Model.from_state_space(a, b, c, d, dt=self.dt)

    def signals(self, trial: int) -> Signals:
        with self._reading():
            (row,) = self._rows("SELECT error, command FROM trials WHERE trial = ?", trial)
            return Signals(*map(array_of, row.values()))

    def best(self) -> TrialMetrics:
        """Of the last move. A command that saturated the actuator was not played as it stands."""
        return min(self.last_move(), key=lambda each: (each.saturated_ticks > 0, each.error_norm))

    def last_move(self) -> list[TrialMetrics]:
        return [trial for trial in self.trials if trial.task == self.trials[-1].task]

    def _check_format(self) -> None:
        application, version, blank = marks_of(self._database)
        if not blank and application != APPLICATION_ID:
            raise InputError(f"{self.path} is not a run of sparse-ilc; name the folder of one")
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a later release; install that to read it")
        if blank or not self._rows(
            "SELECT id FROM tasks UNION ALL SELECT task FROM trials LIMIT 1"
        ):
            raise NotBegunError(_no_trial(self.path))

    def _read_origin(self) -> None:
        configurations = self._rows("SELECT * FROM configurations ORDER BY id")
        first, last = configurations[0], configurations[-1]
        self.began: str = first["created"]
        self.software: str = first["software"]
        arrays = self._rows("SELECT * FROM arrays WHERE configuration = ?", first["id"])
        self.arrays = {each["name"]: array_of(each["value"]) for each in arrays}
        self.references: list[Array] = []  # by task
        self.noise_rms = array_of(self._rows("SELECT noise_rms FROM tasks")[0]["noise_rms"])
        file, (outputs, inputs) = (
            Table(json.loads(last["settings"]), self.path),
            self.arrays["model.D"].shape,
        )
        self.axes, self.dt = read_axes(file, inputs, outputs), 1 / file.positive("sample_rate")

    def _rows(self, query: str, *values: object) -> list[dict[str, Any]]:
        return [dict(row) for row in self._database.execute(query, values).fetchall()]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (sqlite3.Error, ValueError, TypeError, EOFError, LookupError) as error:
            raise InputError(
                f"cannot read {self.path} as a run: {error}; name the folder of one, "
                "or mend one that was cut off with `run --resume`"
            ) from None


@contextmanager
def run_with_trials(path: Path) -> Iterator[StoredRun]:
    with closing(StoredRun(path)) as run:
        if not run.trials:
            raise NotBegunError(_no_trial(run.path))
        yield run


def _no_trial(path: Path) -> str:
    return f"{path} holds no finished trial; go on with it, using --resume"
