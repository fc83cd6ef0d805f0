"""Playing a trial again when it has missed deadlines: nothing is learned from a gap."""

from collections.abc import Callable

from sparse_ilc.controller.service.client import NodeError, Played


def play_on_time(
    play: Callable[[], Played], allowed: float, repeats: int, on_discard: Callable[[Played], None]
) -> Played:
    """The first of 1 + `repeats` attempts that misses no more than `allowed` ticks."""
    for _ in range(1 + repeats):
        played = play()
        if played.late_ticks <= allowed:
            return played
        on_discard(played)
    raise NodeError(
        "gapped",
        f"trial {played.trial} missed more than service.missed_ticks = {allowed} ticks, "
        f"{1 + repeats} times in a row; follow the advice of `sparse-ilc check-host` on the node's "
        "computer, stop other work there, shorten the trial, or allow more missed ticks",
    )
