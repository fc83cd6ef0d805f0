"""`sparse-ilc tune`."""

import io
import json
import logging
import os
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

from sparse_ilc.api.tune.result import TuneResult, as_data, table_text
from sparse_ilc.api.tune.tuning import tune_table
from sparse_ilc.commands.console import Console, printing_log
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.files.writing import check_output, replace_file


def tune(
    path: Path, out: Path | None, jobs: int | None, scheduler: str | None, *, as_json: bool
) -> None:
    file, out = Table.load(path), out or Path(f"{path.stem}-tune.png")
    _check_plot(out, file)
    with ExitStack() as stack:
        if scheduler:  # Dask logs a traceback for each failure that we put in words
            for logger in map(logging.getLogger, ("distributed", "tornado", "asyncio")):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
        stack.enter_context(printing_log(Console(sys.stderr)))
        result = tune_table(file, jobs, scheduler, stack.enter_context(closing(_Tally())).count)
    if as_json:
        Console().say(json.dumps(as_data(result) | {"plot": str(out)}))
    else:
        Console().say("\n".join([*result.notes, f"The plot is {out}", "", table_text(result)]))
    _write_plot(result, out)


class _Tally:
    """Says how far the sweep got, however it ends."""

    def __init__(self) -> None:
        self._began, self._line = time.monotonic(), ""

    def count(self, done: int, total: int) -> None:
        self._line = f"{done} of {total} runs, in {time.monotonic() - self._began:.0f} s"

    def close(self) -> None:
        if self._line:
            Console(sys.stderr).say(self._line)


def _check_plot(out: Path, file: Table) -> None:
    """Before the sweep, which may be long."""
    check_output(out, (".png", ".svg", ".pdf"), file.named_files())
    folder = next(each for each in out.absolute().parents if os.path.lexists(each))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {out}; choose another place with --out")


@working_on("drawing the plot")
def _write_plot(result: TuneResult, out: Path) -> None:
    from sparse_ilc.api.tune.plot import error_against_bytes

    image = io.BytesIO()
    error_against_bytes(result).savefig(image, format=out.suffix[1:].lower(), dpi=120)
    replace_file(out, image.getvalue())
