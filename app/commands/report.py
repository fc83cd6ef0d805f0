"""`sparse-ilc report`: runs as one file, or as a live page."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sparse_ilc.commands.console import Console
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.service.reader import run_file
from sparse_ilc.controller.service.stored_run import NotBegunError, StoredRun
from sparse_ilc.report.server import serve
from sparse_ilc.report.writing import REPORT_NAME, write_report


def report(sources: Sequence[Path], out: Path | None, port: int | None) -> None:
    paths, console = [run_file(source) for source in sources], Console()
    if out is None and port is None:
        if len(paths) > 1:
            raise InputError(
                "a comparison of several runs has no default file; name one with --out"
            )
        out = paths[0].with_name(REPORT_NAME)
    if out:
        with ExitStack() as stack:
            write_report([stack.enter_context(closing(StoredRun.open(p))) for p in paths], out)
        console.say(f"Wrote {out}")
    if port is not None:
        for path in paths:  # a file that is not a run is refused now, and not on the page
            with suppress(NotBegunError):
                StoredRun.open(path).close()
        with suppress(KeyboardInterrupt):
            serve(paths, port, None, _tell, lambda: False)


def _tell(address: str) -> None:
    Console().say(f"Watch it at {address}, until Ctrl-C")
