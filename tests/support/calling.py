"""The command line, called in this process: a new one would spend a second on imports.

A node that it starts has processes of its own all the same.
"""

import io
import json
import signal
from contextlib import chdir, redirect_stderr, redirect_stdout
from typing import NamedTuple

from sparse_ilc.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def call(*arguments, cwd="."):
    handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    out, err = io.StringIO(), io.StringIO()
    try:
        with chdir(cwd), redirect_stdout(out), redirect_stderr(err):
            status = main([str(argument) for argument in arguments])
    finally:
        for number, handler in handlers.items():  # `run` sets its own
            signal.signal(number, handler)
    return Outcome(status, out.getvalue(), err.getvalue())


def call_json(*arguments, status=0, cwd="."):
    outcome = call(*arguments, "--json", cwd=cwd)
    assert outcome.status == status, outcome
    return json.loads(outcome.out)


def refusal(*arguments):
    """The one line that bad input gets."""
    outcome = call(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1), outcome
    return outcome.err
