"""Where a run is stored. An existing run is never overwritten."""

import os
import re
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
        raise InputError(
            f"{out} already holds a run; choose another folder with --out, or add --resume"
        )
    return out / FILE_NAME


def path_to_resume(out: Path | None, name: str) -> Path:
    """Without `out`, the latest run of this name in runs/."""
    if out:
        found = [out / FILE_NAME] if os.path.lexists(out / FILE_NAME) else []
    else:
        own = re.compile(rf"{re.escape(name)}-\d{{8}}-\d{{6}}(-\d+)?")
        found = [
            path for path in Path("runs").glob(f"*/{FILE_NAME}") if own.fullmatch(path.parent.name)
        ]
    if not found:
        raise InputError(
            f"{out or 'runs/'} holds no run of {name} to resume; "
            "name its folder with --out, or leave --resume out"
        )
    return max(found, key=lambda path: path.parent.name)


def open_store(path: Path, *, resume: bool) -> RunStore:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return RunStore(path, resume=resume)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose another folder with --out"
        ) from None
