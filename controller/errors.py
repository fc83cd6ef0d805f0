"""The two failures that are foreseen. The command line reports each in one message."""

from typing import Any


class InputError(ValueError):
    """A mistake in an experiment, a file or an argument. The message names it, and the fix.

    The command line exits with status 2.
    """


class RunError(Exception):
    """The input was valid, but the work could not be finished, as after a fault or divergence.

    From `run` and `simulate`, `result` is the `Run` of the trials that did finish, or None.
    The command line exits with status 1.
    """

    result: Any = None
