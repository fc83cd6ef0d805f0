"""The subcommand that shows stored runs."""

from argparse import Namespace
from pathlib import Path

from sparse_ilc.cli.flags import Commands, add_command, add_watch, watch_port
from sparse_ilc.controller.progress import working_on


def declare(commands: Commands) -> None:
    purpose = "write an HTML report of one run, or a comparison of several"
    report = add_command(commands, "report", purpose, _report)
    report.add_argument(
        "runs", type=Path, nargs="+", metavar="RUN", help="a run's folder, or its run.sqlite"
    )
    report.add_argument(
        "--out",
        type=Path,
        metavar="FILE.html",
        help="the file to write (default for a single run: report.html in its folder)",
    )
    add_watch(report)


def _report(arguments: Namespace) -> None:
    with working_on("starting"):
        from sparse_ilc.commands.report import report

    report(arguments.runs, arguments.out, watch_port(arguments))
