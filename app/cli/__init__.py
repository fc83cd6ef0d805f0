"""The `sparse-ilc` command.

Each module here declares some subcommands, and imports their code only when one is chosen, so
that `--help` is fast.
"""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from sparse_ilc.child import ONE_THREAD, without_asammdf
from sparse_ilc.cli import identifying, learning, offline, operating, reporting
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.progress import showing_progress
from sparse_ilc.controller.errors import InputError, RunError, cannot_write, is_out_of_space
from sparse_ilc.controller.progress import working_on
from sparse_ilc.files.warning_log import warnings_to

# What a command is doing, if no inner step says more. The others print as they go.
_WORK = {
    "check": "checking the experiment",
    "check-drive": "examining the drive",
    "check-host": "examining this computer",
    "export": "exporting the run",
    "inspect": "inspecting the file",
    "reset": "waiting for the node",
    "status": "waiting for the node",
    "step": "working on the next command",
    "tune": "tuning",
}
# A node and a rig compute nothing, and nothing may delay a stop.
_WITHOUT_PROGRESS = ("init", "keygen", "node", "rig", "stop")


def main(argv: Sequence[str] | None = None) -> int:
    Console.failure = None
    try:
        status = _carry_out(build_parser().parse_args(argv))
    except SystemExit:  # from argparse, which may have left text in a buffer
        if _is_output_lost():
            return 1
        raise
    return max(status, _is_output_lost())


def _carry_out(arguments: argparse.Namespace) -> int:
    for variable, value in ONE_THREAD.items():
        os.environ.setdefault(variable, value)
    try:
        with without_asammdf(), warnings_to(Console(sys.stderr).say), _progress(arguments):
            arguments.carry_out(arguments)
    except (InputError, RunError) as error:
        _complain(str(error))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _complain("interrupted")
        return 1
    except OSError as error:  # a library may write a cache or a temporary file at any time
        if not is_out_of_space(error):
            raise
        target = error.filename or "a temporary file"
        _complain(cannot_write(target, error, "set TMPDIR to a folder on another disk"))
        return 1
    return 0


@contextmanager
def _progress(arguments: argparse.Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        if arguments.command not in _WITHOUT_PROGRESS:
            stack.enter_context(showing_progress())
        if text := _WORK.get(arguments.command):
            stack.enter_context(working_on(text))
        yield


def _is_output_lost() -> int:
    for stream in sys.stdout, sys.stderr:
        Console(stream).say("", end="")
    if Console.failure:
        _complain(cannot_write("the standard output", Console.failure, "redirect it elsewhere"))
    return int(bool(Console.failure))


def _complain(text: str) -> None:
    Console(sys.stderr).say(f"sparse-ilc: {text}")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sparse-ilc", description="Learn sparse feedforward for a machine that repeats a move."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for group in (learning, reporting, offline, identifying, operating):
        group.declare(commands)
    return parser
