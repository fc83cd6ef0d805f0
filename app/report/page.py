"""One HTML file that holds its scripts, its styles and its data, and may fetch nothing else."""

import hashlib
from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from string import Template
from typing import Any

from sparse_ilc.report.numbers import as_json

_SCRIPTS = ("text", "signals", "charts", "overview", "trial", "spectra", "model", "traffic", "main")


def page(runs: list[dict[str, Any]] | None, signals: Sequence[Mapping[int, bytes]] = ()) -> str:
    """Without `runs` it is the live page, which asks its server for them."""
    from plotly.offline import get_plotlyjs

    own = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    plotly = get_plotlyjs()
    policy = [
        "default-src 'none'",
        f"script-src {_digest(own)} {_digest(plotly)}",
        "style-src 'unsafe-inline'",
        "img-src data: blob:",  # for saving a plot as a picture
        "base-uri 'none'",
        "form-action 'none'",
        *(["connect-src 'self'"] if runs is None else []),
    ]
    blocks = (
        f'<script type="text/plain" id="signals-{run}-{trial}">{b64encode(data).decode()}</script>'
        for run, kept in enumerate(signals)
        for trial, data in kept.items()
    )
    return Template(_asset("page.html")).substitute(
        policy="; ".join(policy),
        style=_asset("page.css"),
        runs=as_json(runs),
        signals="\n".join(blocks),
        own=own,
        plotly=plotly,
    )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")


def _digest(script: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
