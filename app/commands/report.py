"""`sparse-ilc report`: runs as one file, or as a live page."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sparse_ilc.commands.activity import node_activity
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.stored_run import NotBegunError, StoredRun, run_file
from sparse_ilc.errors import InputError
from sparse_ilc.files.writing import check_output, replace_file
from sparse_ilc.report.embedding import embedded
from sparse_ilc.report.page import page
from sparse_ilc.report.report_data import ReportData, names_of
from sparse_ilc.report.server import serve

REPORT_NAME = "report.html"


def report(sources: Sequence[Path], out: Path | None, port: int | None) -> None:
    paths, console = [run_file(source) for source in sources], Console()
    if out is None and port is None:
        if len(paths) > 1:
            raise InputError("a comparison belongs to no one run; name its file with --out")
        out = paths[0].with_name(REPORT_NAME)
    if out:
        write_report(paths, out)
        console.say(f"Wrote {out}")
    if port is not None:
        for path in paths:  # what is no run is refused now, and not on the page
            with suppress(NotBegunError):
                StoredRun(path).close()
        with suppress(KeyboardInterrupt):
            serve(paths, port, None, _tell, lambda: False)


def write_report(paths: Sequence[Path], out: Path) -> None:
    check_output(out, (".html", ".htm"), paths)
    with ExitStack() as stack:
        runs = [stack.enter_context(closing(StoredRun(path))) for path in paths]
        data = [
            ReportData(run, name).as_data(going_on=bool(node_activity(run.path)))
            for run, name in zip(runs, names_of(paths), strict=True)
        ]
        signals = embedded(runs)
    for each, kept in zip(data, signals, strict=True):
        each["embedded"] = sorted(kept)
    replace_file(out, page(data, signals).encode())


def _tell(address: str) -> None:
    Console().say(f"Watch it at {address}, until Ctrl-C")
