"""What the public functions share: checks of their arguments, and messages in their own terms."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.validation import count

PathLike = str | os.PathLike[str]

_KEYWORDS = {
    "--out": "out",
    "--resume": "resume=True",
    "--virtual-time": "virtual_time=True",
    "--jobs": "jobs",
    "--scheduler": "scheduler",
    "--trial": "trial",
    "`sparse-ilc check`": "check(experiment)",
    "`sparse-ilc export --model`": "`result.model`",
}
# A quoted command, which is replaced only as a whole; or a flag that stands alone.
_FLAG = re.compile(r"`[^`]*`|(?<!\S)--[a-z-]+(?=[\s,;.]|$)")


@contextmanager
def in_python_terms(out: str = "out") -> Iterator[None]:
    """Messages are written for the command line. A Python caller gets keywords for its flags."""
    keywords = _KEYWORDS | {"--out": out}
    try:
        yield
    except (InputError, RunError) as error:
        error.args = (_FLAG.sub(lambda flag: keywords.get(flag[0], flag[0]), str(error)),)
        raise


def optional_count(value: object, name: str) -> int | None:
    try:
        return None if value is None else count(value, name)
    except ValueError as error:
        raise InputError(str(error)) from None


def optional_path(value: PathLike | None) -> Path | None:
    return None if value is None else Path(value)
