"""The subcommands that learn through a node."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import ExitStack
from pathlib import Path

from sparse_ilc.cli.flags import (
    Commands,
    add_command,
    add_json,
    add_own_clock,
    add_virtual_time,
    add_watch,
    count,
    watch_port,
)
from sparse_ilc.controller.learning.methods import DEFAULT_METHOD, METHODS
from sparse_ilc.controller.progress import working_on


def declare(commands: Commands) -> None:
    demo = add_command(commands, "demo", "learn on the bundled, simulated wafer stage", _learn)
    methods = [name for name, method in METHODS.items() if method.demo is not None]
    demo.add_argument(
        "--method",
        choices=methods,
        default=DEFAULT_METHOD,
        help="the learning method (default: %(default)s)",
    )
    demo.add_argument(
        "--link",
        choices=["zmq", "can"],
        default="zmq",
        help="the link from learner to node (default: %(default)s)",
    )
    demo.add_argument(
        "--driver",
        choices=["sim", "udp", "cia402", "ethercat", "linuxcnc"],
        default="sim",
        help="the driver from node to stage; linuxcnc has an XY table (default: %(default)s)",
    )
    add_own_clock(demo)
    _add_run_flags(demo)

    run = add_command(
        commands, "run", "run an experiment on a machine or a simulated stage", _learn
    )
    run.add_argument("file", type=Path, metavar="EXPERIMENT.toml", help="the experiment file")
    _add_run_flags(run)

    purpose = "test the paper's claims on the wafer stage"
    add_command(commands, "reproduce", purpose, _reproduce).add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the plots, table and runs (default: a new folder in runs/)",
    )


def _add_run_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for run.sqlite (default: a new folder in runs/)",
    )
    parser.add_argument(
        "--trials", type=count, metavar="N", help="the total number of trials, including trial 0"
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="continue the run in --out, or else the latest run of this experiment",
    )
    parser.add_argument(
        "--from-trial",
        type=_trial,
        metavar="N",
        help="with --resume: go back to trial N and continue; the old run is kept as a copy",
    )
    parser.add_argument(
        "--no-compression", action="store_true", help="do not round commands or errors for the link"
    )
    add_watch(parser)
    add_json(parser)
    add_virtual_time(parser)


def _trial(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"give a trial's number, 0 or more, not {text!r}")
    return int(text)


def _learn(arguments: Namespace) -> None:
    with working_on("starting"):
        from sparse_ilc.api.demo import demo_experiment, linuxcnc_experiment
        from sparse_ilc.commands.run import run
        from sparse_ilc.config.experiment import read_experiment
        from sparse_ilc.config.table import Table

    with ExitStack() as stack:
        if arguments.command == "run":
            file = Table.load(arguments.file)
        elif arguments.driver == "linuxcnc":
            clock = {"own_clock": arguments.own_clock, "virtual_time": arguments.virtual_time}
            file = stack.enter_context(
                linuxcnc_experiment(arguments.method, arguments.link, **clock)
            )
        else:
            file = demo_experiment(
                arguments.method, arguments.link, arguments.driver, own_clock=arguments.own_clock
            )
        experiment = read_experiment(
            file,
            trials=arguments.trials,
            virtual_time=arguments.virtual_time,
            exact=arguments.no_compression,
        )
        port = watch_port(arguments)
        report = arguments.command == "demo" or port is not None  # the live page ends with the run
        run(
            experiment,
            arguments.out,
            as_json=arguments.json,
            resume=arguments.resume,
            report=report,
            port=port,
            from_trial=arguments.from_trial,
        )


def _reproduce(arguments: Namespace) -> None:
    with working_on("starting"):
        from sparse_ilc.commands.reproduce import reproduce

    reproduce(arguments.out)
