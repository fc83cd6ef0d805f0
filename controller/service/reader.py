"""Reading a run's tables. Everything that reads a run does so through this class."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.adaptation.correction import PREFIX, Correction
from sparse_ilc.controller.learning.update import Term
from sparse_ilc.controller.service.records import METRICS, Origin, Trial, TrialMetrics
from sparse_ilc.controller.service.schema import APPLICATION_ID, FORMAT_VERSION, array_of, marks_of
from sparse_ilc.protocol.signals import Array

FILE_NAME = "run.sqlite"
_PAGE = 200  # rows in one read: a learner cannot commit while a read lasts


class Configuration(NamedTuple):
    """The start of a run, or a resumption."""

    created: str
    software: str
    settings: dict[str, Any]


class RunReader:
    """A file that cannot be read as a run raises InputError."""

    def __init__(self, database: sqlite3.Connection, path: Path | None) -> None:
        self._database, self.path = database, path
        database.row_factory = sqlite3.Row

    def close(self) -> None:
        self._database.close()

    def is_blank(self) -> bool:
        """Whether it has no tables yet. Another program's file, or a later format, is refused."""
        with reading(self.path):
            application, version, blank = marks_of(self._database)
        if not blank and application != APPLICATION_ID:
            raise InputError(f"{self.path} is not a run of sparse-ilc; name the folder of one")
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a later release; install that to open it")
        return blank

    def origin(self) -> Origin | None:
        with reading(self.path):
            for row in self._rows("SELECT * FROM configurations ORDER BY id LIMIT 1"):
                arrays = self._arrays("configuration = ?", row["id"])
                return Origin(row["owner"], json.loads(row["settings"]), arrays)
        return None

    def configurations(self) -> list[Configuration]:
        with reading(self.path):
            rows = self._rows("SELECT created, software, settings FROM configurations ORDER BY id")
            return [Configuration(time, version, json.loads(text)) for time, version, text in rows]

    def references(self, first: int = 0) -> list[Array]:
        """Those of task `first` and the later tasks."""
        with reading(self.path):
            rows = self._rows("SELECT reference FROM tasks WHERE id >= ? ORDER BY id", first)
            return [array_of(blob) for (blob,) in rows]

    def noise_rms(self) -> Array | None:
        """Of each output at rest, when the run began. None until the node has been enabled."""
        with reading(self.path):
            rows = self._rows("SELECT noise_rms FROM tasks ORDER BY id LIMIT 1")
            return array_of(rows[0][0]) if rows else None

    def correction(self) -> Correction | None:
        with reading(self.path):
            return Correction.from_arrays(self._arrays("name LIKE ?", f"{PREFIX}%"))

    def trial_count(self) -> int:
        return int(self._rows("SELECT count(*) FROM trials")[0][0])

    def metrics(self, first: int = 0) -> Iterator[TrialMetrics]:
        """Those of trial `first` and the later trials."""
        query = f"SELECT {', '.join(METRICS)} FROM trials WHERE trial >= ? ORDER BY 1 LIMIT {_PAGE}"
        while rows := self._rows(query, first):
            yield from (TrialMetrics(**_metrics(row)) for row in rows)
            first = rows[-1]["trial"] + 1

    def trial(self, number: int) -> Trial:
        with reading(self.path):
            (row,) = self._rows("SELECT * FROM trials WHERE trial = ?", number)
            terms = self._rows("SELECT * FROM terms WHERE trial = ? ORDER BY rowid", number)
            return Trial(
                **_metrics(row),
                command=array_of(row["command"]),
                error=array_of(row["error"]),
                terms=tuple(Term(*each[1:]) for each in terms),
            )

    def trials(self) -> Iterator[Trial]:
        """One at a time, so that a long run need not fit in memory."""
        return (self.trial(each.trial) for each in self.metrics())

    def events(self) -> list[dict[str, Any]]:
        return [*map(dict, self._rows("SELECT time, trial, cause, detail FROM events ORDER BY id"))]

    def trials_with(self, cause: str) -> set[int]:
        """The trials that have an event of this cause."""
        return {event["trial"] for event in self.events() if event["cause"] == cause}

    def _arrays(self, condition: str, value: object) -> dict[str, Array]:
        rows = self._rows(f"SELECT name, value FROM arrays WHERE {condition}", value)
        return {name: array_of(blob) for name, blob in rows}

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with reading(self.path):
            return self._database.execute(query, values).fetchall()


def run_file(path: Path) -> Path:
    """`path` is a run's folder, or its file."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist; name the folder of a run, or its {FILE_NAME}")
    return path


def open_read_only(path: Path) -> RunReader:
    """The run may be going on, or lie in a read-only folder."""
    path = run_file(path)
    with reading(path):
        address = f"{path.resolve().as_uri()}?mode=ro"
        database = sqlite3.connect(address, timeout=30, uri=True, check_same_thread=False)
    return RunReader(database, path)


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, EOFError, LookupError) as error:
        raise InputError(
            f"cannot read {path} as a run: {error}; name the folder of a run. If this one was "
            "cut off while it was written, --resume repairs it"
        ) from None


def _metrics(row: sqlite3.Row) -> dict[str, Any]:
    return {name: row[name] for name in METRICS} | {"settled": bool(row["settled"])}
