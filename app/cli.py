"""The `sparse-ilc` command. Subcommands are imported when chosen, so `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from sparse_ilc.controller.learning.methods import DEMO_METHODS
from sparse_ilc.errors import InputError, RunError

_OPERATIONS = {
    "status": "show a node's state and fault",
    "stop": "brake, let go, and latch a fault",
    "reset": "clear a node's fault; nothing is energised",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # Spinning BLAS threads would take the core that the node's loop needs.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        _dispatch(arguments)
    except (InputError, RunError) as error:
        print(f"sparse-ilc: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("sparse-ilc: interrupted", file=sys.stderr)
        return 1
    return 0


def _dispatch(arguments: argparse.Namespace) -> None:
    if arguments.command == "node":
        from sparse_ilc.commands.node import run_node

        run_node(arguments.file, virtual_time=arguments.virtual_time)
        return

    if arguments.command in _OPERATIONS:
        from sparse_ilc.commands.operate import operate

        operate(arguments.command, arguments.target, as_json=arguments.json)
        return

    if arguments.command == "keygen":
        from sparse_ilc.files.keys import write_key_pair

        public, secret = write_key_pair(arguments.name)
        print(f"Copy {public} to the other end. Keep {secret} here, and to yourself.")
        return

    if arguments.command == "reproduce":
        from sparse_ilc.commands.reproduce.command import reproduce

        reproduce(arguments.out)
        return

    from sparse_ilc.commands.demo import demo_experiment
    from sparse_ilc.commands.run import run
    from sparse_ilc.config.experiment import read_experiment
    from sparse_ilc.config.table import Table

    is_demo = arguments.command == "demo"
    file = (
        demo_experiment(arguments.method, arguments.link) if is_demo else Table.load(arguments.file)
    )
    experiment = read_experiment(
        file,
        trials=arguments.trials,
        virtual_time=arguments.virtual_time,
        exact=arguments.no_compression,
    )
    run(experiment, arguments.out, as_json=arguments.json, resume=arguments.resume)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sparse-ilc", description="Learn sparse feedforward for a machine that repeats a move."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="learn on the bundled wafer stage")
    demo.add_argument(
        "--method", choices=DEMO_METHODS, default="lasso", help="default: %(default)s"
    )
    demo.add_argument("--link", choices=["zmq", "can"], default="zmq", help="from learner to node")
    demo.add_argument("--driver", choices=["sim"], default="sim", help="from node to stage")

    run = commands.add_parser("run", help="learn as an experiment file says")
    run.add_argument("file", type=Path, metavar="EXPERIMENT.toml")

    node = commands.add_parser("node", help="run an execution node until Ctrl-C")
    node.add_argument("file", type=Path, metavar="NODE.toml")

    for name, purpose in _OPERATIONS.items():
        operation = commands.add_parser(name, help=purpose)
        operation.add_argument(
            "target",
            metavar="NODE",
            help="its address, its node file, or an experiment that names it",
        )
        operation.add_argument("--json", action="store_true", help="print one JSON object")

    keygen = commands.add_parser("keygen", help="make a key pair, for a link beyond loopback")
    keygen.add_argument(
        "name", type=Path, metavar="NAME", help="writes NAME.public and NAME.secret"
    )

    paper = commands.add_parser("reproduce", help="test the paper's claims on the wafer stage")
    paper.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="for figures, table and runs (default: new, in runs/)",
    )

    for learning in (demo, run):
        learning.add_argument(
            "--out", type=Path, metavar="DIR", help="folder for run.sqlite (default: new, in runs/)"
        )
        learning.add_argument("--trials", type=_count, metavar="N", help="the run's total")
        learning.add_argument(
            "--json", action="store_true", help="print one JSON object; progress goes to stderr"
        )
        learning.add_argument(
            "--resume", action="store_true", help="go on with the run in --out, or else the latest"
        )
        learning.add_argument(
            "--no-compression", action="store_true", help="round neither commands nor errors"
        )
    for ticking in (demo, run, node):
        ticking.add_argument(
            "--virtual-time", action="store_true", help="simulate without waiting, repeatably"
        )
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number, 1 or more, not {text!r}")
    return int(text)
