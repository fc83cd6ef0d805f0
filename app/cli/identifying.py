"""The subcommand that finds a model."""

from sparse_ilc.cli.flags import Commands


def declare(commands: Commands) -> None:
    pass
