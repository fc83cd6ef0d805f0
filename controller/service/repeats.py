"""Playing a trial again when it cannot be learned from: it has a gap, or the machine says so."""

from collections.abc import Callable

from sparse_ilc.controller.service.client import NodeError, Played


def is_usable(played: Played, missed_ticks: float) -> bool:
    return played.late_ticks <= missed_ticks and not played.outcome.discard


def play_until_usable(
    play: Callable[[], Played], allowed: float, repeats: int, on_discard: Callable[[Played], None]
) -> Played:
    """The first of 1 + `repeats` attempts that is usable, with `allowed` missed ticks."""
    for _ in range(1 + repeats):
        played = play()
        if is_usable(played, allowed):
            return played
        on_discard(played)
    if reason := played.outcome.discard:
        times = f" {1 + repeats} times in a row" * bool(repeats)
        raise NodeError("unrepeatable", f"trial {played.trial} was discarded{times}: {reason}")
    raise NodeError(
        "gapped",
        f"trial {played.trial} missed more than service.missed_ticks = {allowed} ticks, "
        f"{1 + repeats} times in a row; follow the advice of `sparse-ilc check-host` on the node's "
        "computer, stop other work there, shorten the trial, or allow more missed ticks",
    )
