"""A run as one SQLite file. Each write is its own transaction, on disk when the call returns."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from sparse_ilc.controller.learning.adaptation.correction import PREFIX, Correction
from sparse_ilc.controller.learning.update import Term
from sparse_ilc.controller.service.records import ROLLED_BACK, Trial, TrialMetrics
from sparse_ilc.controller.service.schema import (
    APPLICATION_ID,
    FORMAT_VERSION,
    SCHEMA,
    array_of,
    blob_of,
    marks_of,
)
from sparse_ilc.protocol.signals import Array


class StoreError(Exception):
    """The run cannot be written."""


class UnfitStoreError(Exception):
    """The file is not a run that this program may go on with."""


@dataclass(frozen=True, eq=False)
class Origin:
    """How a run began. `owner` is its name towards a node."""

    owner: int
    settings: dict[str, Any]
    arrays: dict[str, Array]


class RunStore:
    def __init__(self, path: Path, *, resume: bool = False) -> None:
        """Without `resume`, it raises FileExistsError rather than touch an existing file."""
        self.path = path
        with ExitStack() as undo:
            # Closed last: closing any descriptor of the file would drop SQLite's own locks.
            lock = undo.enter_context(path.open("r+b" if resume else "xb"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise UnfitStoreError(
                    f"{path} is being written by another run; end that first"
                ) from None
            undo.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # a forked child may share the file
            self._database = undo.enter_context(closing(sqlite3.connect(path, timeout=30)))
            self._database.row_factory = sqlite3.Row
            blank = self._is_blank()
            with self._transaction():
                self._database.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL;")
                self._database.executescript(SCHEMA if blank else "")
            self.close = undo.pop_all().close

    def origin(self) -> Origin | None:
        first = self._rows("SELECT * FROM configurations ORDER BY id LIMIT 1")
        for row in first:
            arrays = self._rows("SELECT * FROM arrays WHERE configuration = ?", row["id"])
            values = {each["name"]: array_of(each["value"]) for each in arrays}
            return Origin(row["owner"], json.loads(row["settings"]), values)
        return None

    def trials(self, first: int = 0) -> Iterator[Trial]:
        """One at a time, so that a long run need not fit in memory."""
        for (number,) in self._rows("SELECT trial FROM trials WHERE trial >= ? ORDER BY 1", first):
            (row,) = self._rows("SELECT * FROM trials WHERE trial = ?", number)
            figures = {field.name: row[field.name] for field in fields(TrialMetrics)}
            figures["settled"] = bool(figures["settled"])
            rows = self._rows("SELECT * FROM terms WHERE trial = ? ORDER BY rowid", number)
            terms = tuple(Term(*tuple(each)[1:]) for each in rows)
            yield Trial(
                TrialMetrics(**figures), array_of(row["command"]), array_of(row["error"]), terms
            )

    def trial_count(self) -> int:
        return int(self._rows("SELECT count(*) FROM trials")[0][0])

    def trials_with(self, cause: str) -> set[int]:
        """Those that have an event of this cause."""
        return {row[0] for row in self._rows("SELECT trial FROM events WHERE cause = ?", cause)}

    def roll_back(self, first: int) -> Path:
        """Removes trial `first` and all later ones. Returns a copy of the file as it was."""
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
            self._database.execute("DELETE FROM arrays WHERE name LIKE ?", [f"{PREFIX}%"])
            self._insert("events", time=_now(), trial=first, cause=ROLLED_BACK, detail=detail)
        return copy

    def noise_rms(self) -> Array | None:
        return next((array_of(row[0]) for row in self._rows("SELECT noise_rms FROM tasks")), None)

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
                command=blob_of(trial.command),
                error=blob_of(trial.error),
                **asdict(trial.figures),
            )
            for term in trial.terms:
                self._insert("terms", trial=trial.figures.trial, **asdict(term))

    def set_correction(self, correction: Correction) -> None:
        """Beside the arrays that the run began with, in place of any earlier one."""
        query = "REPLACE INTO arrays SELECT min(id), ?, ? FROM configurations"
        with self._transaction():
            for name, value in correction.arrays.items():
                self._database.execute(query, [name, blob_of(value)])

    def add_event(self, trial: int, cause: str, detail: str) -> None:
        with self._transaction():
            self._insert("events", time=_now(), trial=trial, cause=cause, detail=detail)

    def _is_blank(self) -> bool:
        with self._reading():
            application, format_version, blank = marks_of(self._database)
        if not blank and application != APPLICATION_ID:
            raise UnfitStoreError(f"{self.path} is not a run of sparse-ilc; choose another folder")
        if format_version > FORMAT_VERSION:
            raise UnfitStoreError(f"{self.path} is from a later release; install that to resume it")
        return blank

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._reading():
            return self._database.execute(query, values).fetchall()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise UnfitStoreError(f"cannot read {self.path}: {error}; start a new run") from None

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
        names, slots = ", ".join(row), ", ".join(f":{name}" for name in row)
        cursor = self._database.execute(f"INSERT INTO {table} ({names}) VALUES ({slots})", row)
        return cursor.lastrowid or 0


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
