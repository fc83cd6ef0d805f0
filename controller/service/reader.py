"""Reading a run's tables. Everything that reads a run does so through this class."""

import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.adaptation.correction import PREFIX, Correction
from sparse_ilc.controller.learning.update import Term
from sparse_ilc.controller.service.activity import may_be_going_on
from sparse_ilc.controller.service.integrity import (
    checked_array,
    checked_settings,
    checked_signals,
    is_same_reference,
)
from sparse_ilc.controller.service.records import (
    METRICS,
    RECOVERED,
    Origin,
    RecordedMove,
    Trial,
    TrialMetrics,
)
from sparse_ilc.controller.service.schema import APPLICATION_ID, FORMAT_VERSION, marks_of
from sparse_ilc.protocol.signals import Array

FILE_NAME = "run.sqlite"
_LEAST_PAGE = 512  # bytes
_PAGE = 200  # rows in one read: a learner cannot commit while a read lasts
# SQLite's errors that say nothing about the file's contents.
_OBSTACLES = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_CANTOPEN", "SQLITE_PERM")


class DamagedError(InputError):
    """The file is not what was written. `recovery.py` reads what is left of it."""

    cause = ""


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

    def temporary_copy(self, least_bytes: int) -> "RunReader | None":
        """In a file without a name, which lasts as long as the copy is in use.

        None for a run that is in memory or smaller than `least_bytes`, or if there is no room.
        """
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if not self.path or self._rows(query)[0][0] < least_bytes:
            return None
        database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(copy := RunReader(database, self.path), database.close)
        try:
            self._database.backup(database)
        except sqlite3.Error:
            return None
        return copy

    def is_blank(self) -> bool:
        """Whether it has no tables yet. Another program's file, or a later format, is refused."""
        with reading(self.path):
            application, version, blank = marks_of(self._database)
        if not blank and application != APPLICATION_ID:
            raise InputError(f"{self.path} is not a run of sparse-ilc; name the folder of one")
        if version > FORMAT_VERSION:
            raise later_release(self.path)
        return blank

    def verify(self, *, allow_gaps: bool) -> None:
        """Reads everything, and raises DamagedError unless it is as it was written.

        Only a recovered run may lack trials, and only with `allow_gaps`.
        """
        with reading(self.path):
            if self.is_blank():
                _require(self._rows("PRAGMA page_count")[0][0] <= 1, "its header is garbled")
                return
            # This is one long read, which would keep a learner from storing its trial.
            if not (self.path and may_be_going_on(self.path)):
                ((verdict,), *_) = self._rows("PRAGMA integrity_check(1)")
                _require(verdict == "ok", "its pages are garbled")
            # Trials first: a run that is going on stores everything else before them.
            count = last = task = 0
            for trial in self.trials():
                count, last, task = count + 1, max(last, trial.trial), max(task, trial.task)
            origin, references = self.origin(), self.references()
            self.configurations(), self.noise_rms(), self.correction(), self.events()
            is_recovered = bool(self.trials_with(RECOVERED))
            if not count:
                return
            _require(last + 1 == count or (allow_gaps and is_recovered), "it lacks trials")
            _require(origin and task < len(references), "it lacks its settings or its moves")
            assert origin
            _require(all(f"model.{part}" in origin.arrays for part in "ABCD"), "it lacks its model")
            for number, reference in enumerate(references):
                copy = origin.arrays.get(f"task.{number}.reference", reference)
                _require(is_same_reference(reference, copy), "a reference is garbled")

    def origin(self) -> Origin | None:
        with reading(self.path):
            for row in self._rows("SELECT * FROM configurations ORDER BY id LIMIT 1"):
                arrays = self._arrays("configuration = ?", row["id"])
                return Origin(row["owner"], checked_settings(row["settings"]), arrays)
        return None

    def configurations(self) -> list[Configuration]:
        with reading(self.path):
            rows = self._rows("SELECT created, software, settings FROM configurations ORDER BY id")
            return [
                Configuration(time, version, checked_settings(text)) for time, version, text in rows
            ]

    def references(self, first: int = 0) -> list[Array]:
        """Those of task `first` and the later tasks."""
        with reading(self.path):
            rows = self._rows("SELECT reference FROM tasks WHERE id >= ? ORDER BY id", first)
            return [checked_array(blob) for (blob,) in rows]

    def noise_rms(self) -> Array | None:
        """Of each output at rest, when the run began. None until the node has been enabled."""
        with reading(self.path):
            rows = self._rows("SELECT noise_rms FROM tasks ORDER BY id LIMIT 1")
            return checked_array(rows[0][0]) if rows else None

    def correction(self) -> Correction | None:
        with reading(self.path):
            return Correction.from_arrays(self._arrays("name LIKE ?", f"{PREFIX}%"))

    def recorded_move(self) -> RecordedMove | None:
        with reading(self.path):
            return RecordedMove.from_arrays(self._arrays("name LIKE ?", f"{RecordedMove.PREFIX}%"))

    def trial_count(self) -> int:
        return int(self._rows("SELECT count(*) FROM trials")[0][0])

    def metrics(self, first: int = 0) -> Iterator[TrialMetrics]:
        """Those of trial `first` and the later trials."""
        query = f"SELECT {', '.join(METRICS)} FROM trials WHERE trial >= ? ORDER BY 1 LIMIT {_PAGE}"
        while rows := self._rows(query, first):
            yield from (TrialMetrics(**_metrics(row)) for row in rows)
            with reading(self.path):
                _require(rows[-1]["trial"] >= first, "its trials are out of order")
            first = rows[-1]["trial"] + 1

    def trial(self, number: int) -> Trial:
        with reading(self.path):
            (row,) = self._rows("SELECT * FROM trials WHERE trial = ?", number)
            terms = self._rows("SELECT * FROM terms WHERE trial = ? ORDER BY rowid", number)
            command, error = checked_signals(dict(row))
            return Trial(
                **_metrics(row),
                command=command,
                error=error,
                terms=tuple(Term(*each[1:]) for each in terms),
            )

    def trials(self) -> Iterator[Trial]:
        """One at a time, so that a long run need not fit in memory."""
        return (self.trial(each.trial) for each in self.metrics())

    def events(self) -> list[dict[str, Any]]:
        return [*map(dict, self._rows("SELECT time, trial, cause, detail FROM events ORDER BY id"))]

    def trials_with(self, cause: str) -> set[int]:
        """The trials that have an event of this cause."""
        return {trial for (trial,) in self._rows("SELECT trial FROM events WHERE cause = ?", cause)}

    def _arrays(self, condition: str, value: object) -> dict[str, Array]:
        rows = self._rows(f"SELECT name, value FROM arrays WHERE {condition}", value)
        return {name: checked_array(blob) for name, blob in rows}

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with reading(self.path):
            return self._database.execute(query, values).fetchall()


def run_file(path: Path) -> Path:
    """`path` is a run's folder, or its file."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist; name the folder of a run, or its {FILE_NAME}")
    return path


def open_read_only(path: Path, name: Path | None = None) -> RunReader:
    """The run may be going on, or lie in a read-only folder. `name` is what `path` is a copy of."""
    path = run_file(path)
    with reading(name or path):
        # SQLite would fill a page that was cut short with zeros.
        _require(
            path.stat().st_size % _LEAST_PAGE == 0 or may_be_going_on(path),
            "it is not a whole SQLite file",
        )
        address = f"{path.resolve().as_uri()}?mode=ro"
        database = sqlite3.connect(address, timeout=30, uri=True, check_same_thread=False)
    return RunReader(database, name or path)


def later_release(path: Path | None) -> InputError:
    return InputError(f"{path} is from a later release; install that to open it")


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, ValueError, TypeError, LookupError, OverflowError, MemoryError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_OBSTACLES):
            raise InputError(
                f"cannot read {path}: {error}; check its permissions, and that no other program "
                "locks it"
            ) from None
        damage = DamagedError(
            f"cannot read {path} as a run: {error}; `sparse-ilc report`, `sparse-ilc export` and "
            "--resume recover the trials that can still be read"
        )
        damage.cause = str(error)
        raise damage from None


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _metrics(row: sqlite3.Row) -> dict[str, Any]:
    return {name: row[name] for name in METRICS} | {"settled": bool(row["settled"])}
