"""Writing a run. Each write is its own transaction, and is on disk when the call returns."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path

from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.learning.adaptation.correction import PREFIX
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.integrity import signal_blobs
from sparse_ilc.controller.service.reader import RunReader
from sparse_ilc.controller.service.records import (
    ROLLED_BACK,
    Origin,
    RecordedMove,
    Trial,
    metrics_of,
)
from sparse_ilc.controller.service.schema import SCHEMA, blob_of, insert
from sparse_ilc.protocol.signals import Array


class StoreError(RunError):
    """The run cannot be written."""


class RunStore(RunReader):
    def __init__(self, path: Path | None, *, resume: bool = False) -> None:
        """Without a `path`, the run is kept in memory.

        Without `resume`, it raises FileExistsError rather than touch an existing file.
        """
        with ExitStack() as undo:
            if path:
                undo.enter_context(locked(path, "r+b" if resume else "xb"))
            database = undo.enter_context(closing(sqlite3.connect(path or ":memory:", timeout=30)))
            super().__init__(database, path)
            blank = self.is_blank()
            with self._transaction():
                database.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL;")
                database.executescript(SCHEMA if blank else "")
            self._resources = undo.pop_all()

    def close(self) -> None:
        self._resources.close()

    @working_on("copying the run")
    def roll_back(self, first: int) -> Path:
        """Removes trial `first` and all later ones. Returns a copy of the file as it was."""
        assert self.path
        names = (self.path.with_suffix(f".old-{n}{self.path.suffix}") for n in count(1))
        copy = next(name for name in names if not os.path.lexists(name))
        try:
            with closing(sqlite3.connect(copy)) as target:
                self._database.backup(target)
        except sqlite3.Error as error:
            copy.unlink(missing_ok=True)
            raise StoreError(
                f"cannot keep the later trials in {copy}: {error}. The run is as it was; "
                "free some disk space, and try again"
            ) from None
        detail = f"it went back to trial {first}; the trials from there on are kept in {copy.name}"
        with self._transaction():
            for table in ("terms", "events", "trials"):
                self._database.execute(f"DELETE FROM {table} WHERE trial >= ?", [first])
            removal = "DELETE FROM arrays WHERE name LIKE ?"
            self._database.execute(removal, [f"{PREFIX}%"])
            if not first:  # the next trial 0 records the move afresh
                self._database.execute(removal, [f"{RecordedMove.PREFIX}%"])
            self._insert("events", time=_now(), trial=first, cause=ROLLED_BACK, detail=detail)
        return copy

    def add_configuration(self, origin: Origin) -> int:
        with self._transaction():
            configuration = self._insert(
                "configurations",
                created=_now(),
                software=version("sparse-ilc"),
                settings=json.dumps(origin.settings, allow_nan=False),
                owner=origin.owner,
            )
            for name, value in origin.arrays.items():
                self._insert("arrays", configuration=configuration, name=name, value=blob_of(value))
        return configuration

    def add_task(self, number: int, reference: Array, noise_rms: Array) -> None:
        if self._rows("SELECT id FROM tasks WHERE id = ?", number):
            return
        with self._transaction():
            self._insert(
                "tasks", id=number, reference=blob_of(reference), noise_rms=blob_of(noise_rms)
            )

    def add_trial(self, trial: Trial, configuration: int) -> None:
        with self._transaction():
            self._insert(
                "trials",
                configuration=configuration,
                finished=_now(),
                **signal_blobs(metrics_of(trial), trial.command, trial.error),
                **metrics_of(trial),
            )
            for term in trial.terms:
                self._insert("terms", trial=trial.trial, **asdict(term))

    def set_arrays(self, arrays: dict[str, Array]) -> None:
        """They are stored beside those that the run began with, and replace any earlier ones."""
        query = "REPLACE INTO arrays SELECT min(id), ?, ? FROM configurations"
        with self._transaction():
            for name, value in arrays.items():
                self._database.execute(query, [name, blob_of(value)])

    def add_event(self, trial: int, cause: str, detail: str) -> None:
        with self._transaction():
            self._insert("events", time=_now(), trial=trial, cause=cause, detail=detail)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._database:
                yield
        except sqlite3.Error as error:
            raise StoreError(
                f"cannot write {self.path}: {error}. Earlier trials are kept; "
                "free some disk space, check that nothing else locks the file, and use --resume"
            ) from None

    def _insert(self, table: str, /, **row: object) -> int:
        return insert(self._database, table, row)


@contextmanager
def locked(path: Path, mode: str) -> Iterator[None]:
    """Leave it last: closing any descriptor of the file would drop SQLite's own locks."""
    with path.open(mode) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path} is being written by another run; end that first") from None
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # a forked child may share the file


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
