"""The signal handlers of a command that moves a stage. The library itself installs none."""

import signal


def interrupt_once_on_signals() -> None:
    """A second Ctrl-C must not cut short the braking of the stage, which takes bounded time."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
