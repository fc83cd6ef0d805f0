"""The subcommand that shows stored runs."""

from argparse import Namespace
from pathlib import Path

from sparse_ilc.cli.flags import Commands, add_command, add_watch, watch_port


def declare(commands: Commands) -> None:
    report = add_command(commands, "report", "show a run, or compare several, as a page", _report)
    report.add_argument(
        "runs", type=Path, nargs="+", metavar="RUN", help="its folder, or its run.sqlite"
    )
    report.add_argument(
        "--out", type=Path, metavar="FILE.html", help="default: report.html beside a single run"
    )
    add_watch(report)


def _report(arguments: Namespace) -> None:
    from sparse_ilc.commands.report import report

    report(arguments.runs, arguments.out, watch_port(arguments))
