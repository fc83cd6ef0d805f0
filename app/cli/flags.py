"""The flags and argument types that several subcommands share."""

import argparse
from collections.abc import Callable
from typing import TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"  # noqa: SLF001


def add_command(
    commands: Commands, name: str, purpose: str, carry_out: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=purpose, description=purpose)
    parser.set_defaults(carry_out=carry_out)
    return parser


def add_virtual_time(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--virtual-time",
        action="store_true",
        help="simulate without waiting for the clock; the results are repeatable",
    )


def add_own_clock(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--own-clock",
        action="store_true",
        help="keep the simulated stage moving when a tick is late",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_watch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--watch", action="store_true", help="serve a live page on 127.0.0.1")
    parser.add_argument(
        "--port", type=_port, metavar="N", help="the port of the live page (default: any free port)"
    )


def watch_port(arguments: argparse.Namespace) -> int | None:
    """None for no live page, and 0 for one on any free port."""
    return arguments.port or (0 if arguments.watch else None)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"give a port from 1 to 65535, not {text!r}")
    return int(text)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number, 1 or more, not {text!r}")
    return int(text)
