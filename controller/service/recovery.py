"""Opening a run file that may be damaged. Its bytes are never changed.

A reader gets every trial that can still be read, in a new file beside the damaged one. A run that
is resumed gets only those before the first lost one, because each update builds on all earlier
trials; its new file takes the place of the damaged one, which is renamed.
"""

import filecmp
import os
import secrets
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.reader import (
    FILE_NAME,
    DamagedError,
    RunReader,
    later_release,
    open_read_only,
    run_file,
)
from sparse_ilc.controller.service.rebuilding import Rebuilt, listed
from sparse_ilc.controller.service.records import Origin
from sparse_ilc.controller.service.salvage import Salvage, salvage
from sparse_ilc.controller.service.schema import APPLICATION_ID, FORMAT_VERSION
from sparse_ilc.controller.service.sqlite_pages import MAGIC
from sparse_ilc.controller.service.store import StoreError, locked

_JOURNALS = ("-journal", "-wal")  # what SQLite leaves beside a file when a write is cut off
_FAMILY = ("", *_JOURNALS, "-shm")


@working_on("checking the stored run")
def open_or_recover(path: Path) -> tuple[RunReader, str | None]:
    """A reader of a sound run. If the file is damaged, the text says what was recovered."""
    path = run_file(path)
    found = _inspect(path, allow_gaps=True)
    if isinstance(found, RunReader):
        return found, None
    rebuilt, trials = Rebuilt(found), listed([row["trial"] for row in found.rows["trials"]])
    database = _whole(path, rebuilt)
    text = f"{path} is damaged, and was left as it is. {rebuilt.losses()} Recovered {trials}"
    try:
        path = _keep(database, path)
        text += f" into {path}."
    except (OSError, sqlite3.Error) as error:
        text += f" in memory only, as no file can be written beside it ({_cause(error)})."
    return RunReader(database, path), text


@working_on("checking the stored run")
def repair(path: Path, experiment: Origin, require_same: Callable[[Origin], None]) -> str | None:
    """Makes `path` fit to be resumed. Returns what was recovered, if it was damaged.

    `require_same` may raise, before anything is written, if `experiment` is not that of the run.
    """
    with locked(path, "rb"):
        found = _inspect(path, allow_gaps=False)
        if isinstance(found, RunReader):
            found.close()
            return None
        rebuilt = Rebuilt(found, experiment)
        if not rebuilt.has_references:
            raise InputError(
                f"{path} is damaged, and has lost the move that its trials belong to, so it cannot "
                "be resumed; start a new run. `sparse-ilc export` still reads its trials"
            )
        require_same(rebuilt.origin)
        end, damaged = rebuilt.unbroken, _unused(path, "damaged")
        text = f"{rebuilt.losses()} The run goes on from trial {end}, in a new {path.name}."
        later = [row["trial"] for row in found.rows["trials"] if row["trial"] > end]
        try:
            if later:
                with closing(_whole(path, Rebuilt(found))) as whole:
                    text += (
                        f" Nothing is learned across a gap, so {listed(later)} will be played "
                        f"again; all that could be read is in {_keep(whole, path)}."
                    )
            detail = f"{path.name} was damaged, and is kept as {damaged.name}. {rebuilt.losses()}"
            database = rebuilt.database(_modified(path), detail, end)
            with closing(database), _draft(database, path) as draft:
                _rename(path, damaged)
                draft.replace(path)
        except (OSError, sqlite3.Error) as error:
            raise StoreError(
                f"{path} is damaged, and its trials cannot be written to a new file: "
                f"{_cause(error)}. Free some disk space, or copy the run's folder to another "
                "place, and use --resume again"
            ) from None
    return f"{path} is damaged, and is now kept as {damaged}. {text}"


def _inspect(path: Path, *, allow_gaps: bool) -> RunReader | Salvage:
    """A reader if the file is sound, or else its rows, among which there is a trial."""
    if os.path.lexists(f"{path}-wal") and not path.stat().st_size:  # SQLite would delete that log
        raise _nothing_left(path)
    try:
        return _verified(open_read_only(path), allow_gaps=allow_gaps)
    except DamagedError as error:
        cause = error.cause
    try:
        if not any(os.path.lexists(f"{path}{ending}") for ending in _JOURNALS):
            data = path.read_bytes()
        else:
            with _rolled_back(path) as copy:
                with suppress(DamagedError):  # a write that was cut off is no damage
                    return _verified(open_read_only(copy, path), allow_gaps=allow_gaps)
                data = copy.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}, or copy it to a temporary file: {error.strerror}; "
            "check the disks, and free some space"
        ) from None
    is_ours = data.startswith(MAGIC) and int.from_bytes(data[68:72]) == APPLICATION_ID
    if is_ours and int.from_bytes(data[60:64]) > FORMAT_VERSION:
        raise later_release(path)
    if (found := salvage(data)).rows["trials"]:
        return found
    if is_ours or path.name == FILE_NAME:
        raise _nothing_left(path)
    raise InputError(f"cannot read {path} as a run: {cause}; name the folder of a run")


def _nothing_left(path: Path) -> InputError:
    return InputError(
        f"cannot read {path} as a run: it is damaged, and none of its trials is left; "
        "restore it from a backup, or start a new run in another folder"
    )


def _verified(reader: RunReader, *, allow_gaps: bool) -> RunReader:
    try:
        reader.verify(allow_gaps=allow_gaps)
    except BaseException:
        reader.close()
        raise
    return reader


@contextmanager
def _rolled_back(path: Path) -> Iterator[Path]:
    """A copy to which SQLite has applied the journal, as far as it can. A reader may outlive it."""
    with TemporaryDirectory(prefix="sparse-ilc-") as folder:
        copy = Path(folder, path.name)
        for ending in ("", *_JOURNALS):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{ending}", f"{copy}{ending}")
        with suppress(sqlite3.Error, UnicodeError), closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        yield copy


def _whole(path: Path, rebuilt: Rebuilt) -> sqlite3.Connection:
    detail = f"The run was recovered from a damaged file. {rebuilt.losses()}"
    return rebuilt.database(_modified(path), detail)


def _keep(database: sqlite3.Connection, damaged: Path) -> Path:
    """The same damage gives the same bytes, so reading a run again adds no file."""
    with _draft(database, damaged) as draft:
        for name in _names(damaged, "recovered"):
            if not os.path.lexists(name):
                return draft.replace(name)
            if filecmp.cmp(name, draft, shallow=False):
                break
    return name


@contextmanager
def _draft(database: sqlite3.Connection, beside: Path) -> Iterator[Path]:
    draft = beside.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with closing(sqlite3.connect(draft)) as file:
            file.execute("PRAGMA journal_mode = OFF")
            database.backup(file)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _rename(path: Path, name: Path) -> None:
    """With its journals, which SQLite would otherwise apply to the next file of this name."""
    for ending in reversed(_FAMILY):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{name}{ending}")


def _names(path: Path, label: str) -> Iterator[Path]:
    return (path.with_suffix(f".{label}-{n}{path.suffix}") for n in count(1))


def _unused(path: Path, label: str) -> Path:
    return next(
        name
        for name in _names(path, label)
        if not any(os.path.lexists(f"{name}{ending}") for ending in _FAMILY)
    )


def _modified(path: Path) -> str:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat(timespec="milliseconds")


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
