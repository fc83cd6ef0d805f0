"""Work in a forked process, since a time limit cannot interrupt a solver in any other way."""

import multiprocessing
import signal
from contextlib import suppress

FORK = multiprocessing.get_context("fork")


class FailedError(Exception):
    """`label` is for a table's cell."""

    def __init__(self, label, detail=""):
        super().__init__(label, detail)
        self.label, self.detail = label, detail


class OutOfTimeError(FailedError):
    pass


def stop_after(seconds):
    """Ends this process after that much more CPU time. Zero lifts the limit."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def forked(generate, *arguments):
    """Yields what `generate` yields in a child process, which may call `stop_after`."""
    receiver, sender = FORK.Pipe(duplex=False)

    def work():
        try:
            for item in generate(*arguments):
                left, _ = signal.setitimer(signal.ITIMER_PROF, 0)  # never stop within a message
                sender.send(item)
                stop_after(left)
        except Exception as error:
            stop_after(0)
            sender.send(FailedError(type(error).__name__, str(error)))

    child = FORK.Process(target=work, daemon=True)
    child.start()
    sender.close()
    with receiver, suppress(EOFError):
        while not isinstance(item := receiver.recv(), FailedError):
            yield item
        child.join()
        raise item
    child.join()
    if child.exitcode == -signal.SIGPROF:
        raise OutOfTimeError("out of time")
    if child.exitcode:
        raise FailedError("crashed", f"exit code {child.exitcode}")
