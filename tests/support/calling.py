"""The command line, called in this process: a new one would spend a second on imports."""

import io
import json
import signal
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from sparse_ilc.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def call(*arguments):
    handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    try:
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = main([str(argument) for argument in arguments])
    finally:
        for number, handler in handlers.items():  # `run` sets its own
            signal.signal(number, handler)
    return Outcome(status, out.getvalue(), err.getvalue())


def call_json(*arguments, status=0):
    outcome = call(*arguments, "--json")
    assert outcome.status == status, outcome
    return json.loads(outcome.out)


def refusal(*arguments):
    """The one line that bad input gets."""
    outcome = call(*arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1), outcome
    return outcome.err
