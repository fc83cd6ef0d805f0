"""`sparse-ilc reproduce`."""

from pathlib import Path

from sparse_ilc.api.reproduce import reproduction
from sparse_ilc.api.reproduce.claims import Claim
from sparse_ilc.api.run_folder import new_folder
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.signals import interrupt_once_on_signals


def reproduce(out: Path | None) -> None:
    folder, console = out or new_folder("reproduce"), Console()
    interrupt_once_on_signals()
    claims = reproduction.reproduce(folder, console.say)
    console.say("\n".join(["", "holds     value  needs         claim", *map(_line, claims), ""]))
    held, page = sum(claim.holds for claim in claims), folder / reproduction.CLAIMS_NAME
    console.say(f"{held} of {len(claims)} hold on this stage. With the figures: {page}")


def _line(claim: Claim) -> str:
    verdict = "yes" if claim.holds else "NO"
    return f"{verdict:<5}{claim.value:>10.3g}  {claim.needs:<12}  {claim.text} ({claim.measure})"
