"""The outcome of one check."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

Verdict = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Finding:
    """`figures` holds the numbers behind `text`, under the keys of `sparse-ilc check --json`."""

    topic: str
    verdict: Verdict
    text: str
    figures: dict[str, Any] = field(default_factory=dict)


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
