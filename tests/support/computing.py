"""Stand-ins for a long native call."""

import operator
import time
from functools import partial
from itertools import takewhile


def hold_the_gil(seconds):
    """The whole loop is in C, so no other thread runs, and no signal handler."""
    sum(takewhile(partial(operator.gt, time.monotonic() + seconds), iter(time.monotonic, None)))
