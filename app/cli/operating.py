"""The subcommands that run and operate a node, its drives, or an emulated rig."""

from argparse import Namespace
from pathlib import Path

from sparse_ilc.cli.flags import Commands, add_command, add_json, add_own_clock, add_virtual_time

_OPERATIONS = {
    "status": "show a node's state and fault",
    "stop": "brake, disable the machine, and latch a fault",
    "reset": "clear a node's fault, without energising the machine",
}


def declare(commands: Commands) -> None:
    node = add_command(
        commands, "node", "run a node, which executes the control loop, until Ctrl-C", _node
    )
    node.add_argument("file", type=Path, metavar="NODE.toml", help="the node file")
    add_virtual_time(node)

    rig = add_command(commands, "rig", "emulate a stage's hardware until Ctrl-C", _rig)
    rig.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="RIG.toml",
        help="a file that describes the simulated stage (default: the wafer stage)",
    )
    rig.add_argument(
        "--protocol",
        choices=["udp", "cia402", "ethercat", "linuxcnc"],
        help="the protocol to emulate (default: rig.protocol, or else udp); linuxcnc starts "
        "LinuxCNC itself, with a simulated XY table",
    )
    rig.add_argument(
        "--address", help="the address to listen on (default: rig.address, or else a free address)"
    )
    add_own_clock(rig)

    check = add_command(
        commands, "check-drive", "show what a CiA 402 drive can do, before energising it", _check
    )
    check.add_argument(
        "file",
        type=Path,
        nargs="?",
        metavar="FILE",
        help="the drive's EDS, DCF or ESI file, or a node file (.toml) that names a live bus",
    )
    check.add_argument(
        "--interface",
        metavar="NAME",
        help="scan the EtherCAT bus on this network interface instead",
    )
    check.add_argument(
        "--device", help="the name or product code of the drive, if an ESI file has several"
    )
    check.add_argument(
        "--test-watchdog",
        action="store_true",
        help="ENERGISE the drives at rest, fall silent, and time their reaction",
    )
    add_json(check)

    for name, purpose in _OPERATIONS.items():
        operation = add_command(commands, name, purpose, _operate)
        operation.add_argument(
            "target",
            metavar="NODE",
            help="the node's address, its node file, or an experiment file that names it",
        )
        add_json(operation)

    keygen = add_command(
        commands, "keygen", "create a key pair for a link between two computers", _keygen
    )
    keygen.add_argument(
        "name",
        type=Path,
        metavar="NAME",
        help="the keys are written to NAME.public and NAME.secret",
    )


def _node(arguments: Namespace) -> None:
    from sparse_ilc.commands.node import run_node

    run_node(arguments.file, virtual_time=arguments.virtual_time)


def _rig(arguments: Namespace) -> None:
    from sparse_ilc.commands.rig import run_rig

    run_rig(arguments.file, arguments.protocol, arguments.address, own_clock=arguments.own_clock)


def _check(arguments: Namespace) -> None:
    from sparse_ilc.commands.drive_check import check_drive

    check_drive(
        arguments.file,
        arguments.interface,
        arguments.device,
        test_watchdog=arguments.test_watchdog,
        as_json=arguments.json,
    )


def _operate(arguments: Namespace) -> None:
    from sparse_ilc.commands.operate import operate

    operate(arguments.command, arguments.target, as_json=arguments.json)


def _keygen(arguments: Namespace) -> None:
    from sparse_ilc.commands.console import Console
    from sparse_ilc.files.keys import write_key_pair

    public, secret = write_key_pair(arguments.name)
    Console().say(f"Copy {public} to the other computer. Keep {secret} here, and do not share it.")
