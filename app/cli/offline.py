"""The subcommands that work on files, with no node."""

from argparse import Namespace
from pathlib import Path

from sparse_ilc.cli.flags import Commands, add_command, add_json, count

_FORMATS = ".csv, .tsv, .txt, .xlsx, .npy, .npz, .mat, or a C header .h"


def declare(commands: Commands) -> None:
    add_command(commands, "init", "write an experiment to start from", _init).add_argument(
        "target",
        type=Path,
        nargs="?",
        default=Path(),
        metavar="EXPERIMENT.toml",
        help="or a folder",
    )

    check = add_command(commands, "check", "predict a run, before anything moves", _check)
    check.add_argument("file", type=Path, metavar="EXPERIMENT.toml")
    add_json(check)

    tune = add_command(commands, "tune", "choose the method and its strength, in simulation", _tune)
    tune.add_argument("file", type=Path, metavar="EXPERIMENT.toml")
    tune.add_argument(
        "--out", type=Path, metavar="PLOT", help=".png, .svg, .pdf (default: EXPERIMENT-tune.png)"
    )
    where = tune.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=count, metavar="N", help="local processes (default: one for each CPU)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster, to work there")
    add_json(tune)

    step = add_command(commands, "step", "make one update from a logged error", _step)
    step.add_argument("file", type=Path, metavar="EXPERIMENT.toml")
    step.add_argument(
        "--error",
        type=Path,
        required=True,
        metavar="E",
        help="reference minus position; log.csv:e picks a column or a variable",
    )
    step.add_argument(
        "--command",
        type=Path,
        dest="played",
        metavar="F",
        help="the command that was played (default: zero, and learning starts afresh)",
    )
    step.add_argument("--out", type=Path, required=True, metavar="NEXT", help=_FORMATS)
    step.add_argument(
        "--state", type=Path, metavar="FILE", help="kept between calls (default: EXPERIMENT.state)"
    )
    add_json(step)

    export = add_command(commands, "export", "write a run, a command or the model", _export)
    export.add_argument("run", type=Path, metavar="RUN", help="its folder, or its run.sqlite")
    export.add_argument("--out", type=Path, required=True, metavar="FILE", help=_FORMATS)
    which = export.add_mutually_exclusive_group()
    which.add_argument("--best", action="store_true", help="only the command with the least error")
    which.add_argument("--trial", type=int, metavar="N", help="only the command of this trial")
    which.add_argument(
        "--model", action="store_true", help="the corrected model; RUN may be a state of step"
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


def _step(arguments: Namespace) -> None:
    from sparse_ilc.commands.step import step

    files = arguments.file, arguments.error, arguments.played, arguments.out, arguments.state
    step(*files, as_json=arguments.json)


def _export(arguments: Namespace) -> None:
    from sparse_ilc.commands.export import export

    choice = {"best": arguments.best, "trial": arguments.trial, "model": arguments.model}
    export(arguments.run, arguments.out, **choice)
