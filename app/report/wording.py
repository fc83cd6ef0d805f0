"""Phrases that the page and the terminal share."""

from typing import Any

from sparse_ilc.controller.learning.methods import METHODS

_QUALIFIERS = {"debias": "debiased", "adapt": "adapting"}


def method_name(learning: dict[str, Any]) -> str:
    """From a [learning] table, which a later release may have stored."""
    name = learning["method"]
    keywords = METHODS[name].keywords if name in METHODS else _QUALIFIERS
    words = (word for key, word in _QUALIFIERS.items() if key in keywords and learning.get(key))
    return ", ".join([name, *words])


def ratio(top: float, bottom: float | None) -> str:
    if not bottom:
        return "-"
    value = top / bottom
    return f"{value:.2f}" if value < 100 else f"{value:.0f}" if value < 1e7 else f"{value:.0e}"
