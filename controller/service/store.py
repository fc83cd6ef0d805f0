"""A run as one SQLite file. Each write is its own transaction, on disk when the call returns."""

import io
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np

from sparse_ilc.controller.service.records import Trial
from sparse_ilc.protocol.signals import Array

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"SILC", "big")

# Trials point to their configuration and task, so that one run can hold several of each.
# Signals are .npy bytes, which carry their own shape and type.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE configurations (
    id INTEGER PRIMARY KEY, created TEXT NOT NULL, software TEXT NOT NULL, settings TEXT NOT NULL
);
CREATE TABLE arrays (
    configuration INTEGER NOT NULL REFERENCES configurations, name TEXT NOT NULL,
    value BLOB NOT NULL, PRIMARY KEY (configuration, name)
);
CREATE TABLE tasks (id INTEGER PRIMARY KEY, reference BLOB NOT NULL, noise_rms BLOB NOT NULL);
CREATE TABLE trials (
    trial INTEGER PRIMARY KEY,
    configuration INTEGER NOT NULL REFERENCES configurations,
    task INTEGER NOT NULL REFERENCES tasks,
    finished TEXT NOT NULL,
    error_norm REAL NOT NULL, nonzeros INTEGER NOT NULL, jumps INTEGER NOT NULL,
    coefficients INTEGER NOT NULL,
    command_bytes INTEGER NOT NULL, dense_command_bytes INTEGER NOT NULL,
    bytes_down INTEGER NOT NULL, bytes_up INTEGER NOT NULL,
    update_seconds REAL NOT NULL, solver TEXT, lam REAL, objective REAL, gap REAL,
    averaged INTEGER NOT NULL,
    trial_seconds REAL NOT NULL, late_ticks INTEGER NOT NULL,
    worst_lateness_seconds REAL NOT NULL, settled INTEGER NOT NULL,
    saturated_ticks INTEGER NOT NULL,
    command BLOB NOT NULL, error BLOB NOT NULL
);
CREATE TABLE terms (
    trial INTEGER NOT NULL REFERENCES trials, name TEXT NOT NULL, value REAL NOT NULL,
    input INTEGER NOT NULL, output INTEGER, preview REAL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, trial INTEGER NOT NULL,
    cause TEXT NOT NULL, detail TEXT NOT NULL
);
COMMIT;
"""


class StoreError(Exception):
    """The run cannot be written."""


class RunStore:
    def __init__(self, path: Path) -> None:
        """Raises FileExistsError rather than touch an existing file."""
        self.path = path
        path.touch(exist_ok=False)
        self._database = sqlite3.connect(path, timeout=30)
        with self._transaction():
            self._database.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL;")
            self._database.executescript(_SCHEMA)

    def add_configuration(self, settings: Mapping[str, object], arrays: Mapping[str, Array]) -> int:
        with self._transaction():
            configuration = self._insert(
                "configurations",
                created=_now(),
                software=version("sparse-ilc"),
                settings=json.dumps(settings, allow_nan=False),
            )
            for name, value in arrays.items():
                self._insert("arrays", configuration=configuration, name=name, value=_npy(value))
        return configuration

    def add_task(self, number: int, reference: Array, noise_rms: Array) -> None:
        with self._transaction():
            self._insert("tasks", id=number, reference=_npy(reference), noise_rms=_npy(noise_rms))

    def add_trial(self, trial: Trial, configuration: int) -> None:
        with self._transaction():
            self._insert(
                "trials",
                configuration=configuration,
                finished=_now(),
                command=_npy(trial.command),
                error=_npy(trial.error),
                **asdict(trial.figures),
            )
            for term in trial.terms:
                self._insert("terms", trial=trial.figures.trial, **asdict(term))

    def add_event(self, trial: int, cause: str, detail: str) -> None:
        with self._transaction():
            self._insert("events", time=_now(), trial=trial, cause=cause, detail=detail)

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._database:
                yield
        except sqlite3.Error as error:
            raise StoreError(
                f"cannot write {self.path}: {error}. Earlier trials are kept; "
                "check the disk's free space, and that nothing else locks the file"
            ) from None

    def _insert(self, table: str, /, **row: object) -> int:
        names, slots = ", ".join(row), ", ".join(f":{name}" for name in row)
        cursor = self._database.execute(f"INSERT INTO {table} ({names}) VALUES ({slots})", row)
        return cursor.lastrowid or 0


def read_signals(path: Path) -> tuple[list[Array], list[Array]]:
    """The command and the error of each trial."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        rows = database.execute("SELECT command, error FROM trials ORDER BY trial").fetchall()
    commands, errors = ([np.load(io.BytesIO(row[i])) for row in rows] for i in range(2))
    return commands, errors


def _npy(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
