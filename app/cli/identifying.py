"""The subcommands that measure a stage's response or a computer's timing."""

import math
from argparse import ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path

from sparse_ilc.cli.flags import Commands, add_command, add_json, add_virtual_time, count
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.progress import working_on


def declare(commands: Commands) -> None:
    purpose = "measure a stage's frequency response, and fit a model to it"
    identify = add_command(commands, "identify", purpose, _identify)
    source = identify.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file", type=Path, nargs="?", metavar="EXPERIMENT.toml", help="the experiment file"
    )
    source.add_argument(
        "--response",
        type=Path,
        metavar="FILE",
        help="fit a model to this frequency response; nothing moves",
    )
    identify.add_argument(
        "--sample-rate",
        type=_positive,
        metavar="HZ",
        help="the node's sample rate; required with --response",
    )
    identify.add_argument(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="with --response, fit only the frequencies from LOW to HIGH, in Hz",
    )
    identify.add_argument(
        "--unit",
        metavar="UNIT",
        help="with --response, the unit of its frequencies if the file does not say: Hz or rad/s",
    )
    identify.add_argument(
        "--out",
        type=Path,
        metavar="J.npz",
        help="the file for the model (default: the file that model.plant names, or model.npz)",
    )
    identify.add_argument(
        "--order", type=count, metavar="N", help="the model order (default: chosen from the data)"
    )
    add_json(identify)
    add_virtual_time(identify)

    purpose = "measure this computer's real-time performance, and suggest improvements"
    host = add_command(commands, "check-host", purpose, _check_host)
    host.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="NODE.toml",
        help="a node file whose sample rate, CPU and buses are checked",
    )
    host.add_argument(
        "--seconds",
        type=_positive,
        default=5.0,
        metavar="S",
        help="the duration of the measurement (default: 5)",
    )
    add_json(host)


def _identify(arguments: Namespace) -> None:
    with working_on("starting"):
        from sparse_ilc.commands.identify import from_response, from_stage

    options = {"order": arguments.order, "as_json": arguments.json}
    if arguments.file:
        if arguments.sample_rate:
            raise InputError(
                "--sample-rate goes with --response; an experiment file has its own sample_rate"
            )
        if arguments.band or arguments.unit:
            raise InputError(
                "--band and --unit go with --response; to measure a band, set identify.band"
            )
        from_stage(arguments.file, arguments.out, virtual_time=arguments.virtual_time, **options)
    elif not arguments.sample_rate:
        raise InputError("--response needs --sample-rate, the node's rate in Hz")
    elif arguments.band and not arguments.band[0] < arguments.band[1]:
        raise InputError("--band needs the lowest frequency first, as in --band 2 150")
    else:
        options |= {"band": arguments.band and tuple(arguments.band), "unit": arguments.unit}
        out = arguments.out or Path("model.npz")
        from_response(arguments.response, 1 / arguments.sample_rate, out, **options)


def _check_host(arguments: Namespace) -> None:
    from sparse_ilc.commands.host_check import check_host

    check_host(arguments.file, arguments.seconds, as_json=arguments.json)


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ArgumentTypeError(f"give a number above zero, not {text!r}")
