"""The subcommands that work on files, with no node."""

import math
from argparse import ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path

from sparse_ilc.cli.flags import Commands, add_command, add_json, count

_FORMATS = ".csv, .tsv, .txt, .xlsx, .npy, .npz, .mat, or .h for a C header"


def declare(commands: Commands) -> None:
    add_command(commands, "init", "write an experiment file to start from", _init).add_argument(
        "target",
        type=Path,
        nargs="?",
        default=Path(),
        metavar="EXPERIMENT.toml",
        help="the file to write, or a folder for experiment.toml (default: the current folder)",
    )

    purpose = "predict an experiment's stability, convergence, error and effort"
    check = add_command(commands, "check", purpose, _check)
    check.add_argument("file", type=Path, metavar="EXPERIMENT.toml", help="the experiment file")
    add_json(check)

    purpose = "compare methods and strengths in simulation, and recommend one"
    tune = add_command(commands, "tune", purpose, _tune)
    tune.add_argument("file", type=Path, metavar="EXPERIMENT.toml", help="the experiment file")
    tune.add_argument(
        "--out",
        type=Path,
        metavar="PLOT",
        help="the plot's file: .png, .svg or .pdf (default: EXPERIMENT-tune.png)",
    )
    where = tune.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=count,
        metavar="N",
        help="the number of local worker processes (default: one for each CPU)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler"
    )
    add_json(tune)

    purpose = "list the signals and models in a file, and the text that picks each"
    inspect = add_command(commands, "inspect", purpose, _inspect)
    inspect.add_argument("file", type=Path, metavar="FILE", help="a log, a table or a model file")
    add_json(inspect)

    step = add_command(commands, "step", "compute the next command from a logged error", _step)
    step.add_argument("file", type=Path, metavar="EXPERIMENT.toml", help="the experiment file")
    logged = step.add_mutually_exclusive_group(required=True)
    logged.add_argument(
        "--error",
        type=Path,
        metavar="E",
        help="the logged error, reference minus position; log.csv:e selects column or variable e",
    )
    logged.add_argument(
        "--position", type=Path, metavar="Y", help="the logged position, in place of the error"
    )
    step.add_argument(
        "--reference",
        type=Path,
        metavar="R",
        help="the logged reference; the trials are where it follows the task",
    )
    step.add_argument(
        "--trigger", type=Path, metavar="T", help="a logged signal that rises as each trial starts"
    )
    for flag, meaning in ("--start", "from"), ("--stop", "up to"):
        step.add_argument(
            flag,
            type=_seconds,
            metavar="S",
            help=f"use the log only {meaning} this time in seconds",
        )
    step.add_argument(
        "--command",
        type=Path,
        dest="played",
        metavar="F",
        help="the command that was played (default: zero, and learning starts again)",
    )
    step.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="NEXT",
        help=f"the file for the next command: {_FORMATS}",
    )
    step.add_argument(
        "--state",
        type=Path,
        metavar="FILE",
        help="the file that keeps the trials between calls (default: EXPERIMENT.state)",
    )
    add_json(step)

    purpose = "write a run, one of its commands or its corrected model to a file"
    export = add_command(commands, "export", purpose, _export)
    export.add_argument("run", type=Path, metavar="RUN", help="the run's folder, or its run.sqlite")
    export.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help=f"the file to write: {_FORMATS}; or .ilc, for LinuxCNC",
    )
    which = export.add_mutually_exclusive_group()
    which.add_argument(
        "--best", action="store_true", help="write only the command that gave the smallest error"
    )
    which.add_argument("--trial", type=int, metavar="N", help="write only the command of trial N")
    which.add_argument(
        "--model",
        action="store_true",
        help="write the corrected model; RUN can also be the state file of `step`",
    )


def _init(arguments: Namespace) -> None:
    from sparse_ilc.commands.init import init

    init(arguments.target)


def _check(arguments: Namespace) -> None:
    from sparse_ilc.commands.check import check

    check(arguments.file, as_json=arguments.json)


def _tune(arguments: Namespace) -> None:
    from sparse_ilc.commands.tune import tune

    tune(arguments.file, arguments.out, arguments.jobs, arguments.scheduler, as_json=arguments.json)


def _inspect(arguments: Namespace) -> None:
    from sparse_ilc.commands.inspect import inspect

    inspect(arguments.file, as_json=arguments.json)


def _step(arguments: Namespace) -> None:
    from sparse_ilc.api.step.cutting import Logs
    from sparse_ilc.commands.step import step

    flags = ("error", "position", "reference", "trigger", "start", "stop")
    logs = Logs(command=arguments.played, **{flag: getattr(arguments, flag) for flag in flags})
    step(arguments.file, logs, arguments.out, arguments.state, as_json=arguments.json)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise ArgumentTypeError(f"give a time in seconds, not {text!r}")


def _export(arguments: Namespace) -> None:
    from sparse_ilc.commands.export import export

    choice = {"best": arguments.best, "trial": arguments.trial, "model": arguments.model}
    export(arguments.run, arguments.out, **choice)
