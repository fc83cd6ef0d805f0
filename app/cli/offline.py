"""The subcommands that work on files, with no node."""

from sparse_ilc.cli.flags import Commands


def declare(commands: Commands) -> None:
    pass
