"""The `sparse-ilc` command.

Each module here declares some subcommands, and imports their code only when one is chosen, so
that `--help` is fast.
"""

import argparse
import os
import sys
from collections.abc import Sequence

from sparse_ilc.child import ONE_THREAD
from sparse_ilc.cli import identifying, learning, offline, operating, reporting
from sparse_ilc.controller.errors import InputError, RunError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    for variable, value in ONE_THREAD.items():
        os.environ.setdefault(variable, value)
    try:
        arguments.carry_out(arguments)
    except (InputError, RunError) as error:
        print(f"sparse-ilc: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("sparse-ilc: interrupted", file=sys.stderr)
        return 1
    return 0


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sparse-ilc", description="Learn sparse feedforward for a machine that repeats a move."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for group in (learning, reporting, offline, identifying, operating):
        group.declare(commands)
    return parser
