"""Where a run is stored. An existing run is never overwritten."""

import os
from datetime import datetime
from itertools import count
from pathlib import Path

from sparse_ilc.controller.service.store import RunStore
from sparse_ilc.errors import InputError

FILE_NAME = "run.sqlite"


def new_folder(name: str) -> Path:
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    folders = (Path("runs", stem + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))


def store_path(out: Path | None, name: str) -> Path:
    """Nothing is created yet, so a run that cannot start leaves nothing behind."""
    out = out or new_folder(name)
    if os.path.lexists(out / FILE_NAME):
        raise InputError(f"{out} already holds a run; choose another folder with --out")
    return out / FILE_NAME


def create_store(path: Path) -> RunStore:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return RunStore(path)
    except OSError as error:
        raise InputError(
            f"cannot create {path}: {error.strerror}; choose another folder with --out"
        ) from None
