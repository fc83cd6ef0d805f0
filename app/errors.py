"""Failures that the command line reports in one message, without a traceback."""


class InputError(ValueError):
    """A user's mistake: exit status 2. The message names the file, key or line, and the mend."""


class RunError(Exception):
    """Anything else that is foreseen: exit status 1."""
