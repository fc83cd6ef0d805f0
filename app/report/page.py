"""One HTML file that holds its scripts, its styles and its data, and may fetch nothing else."""

import hashlib
from base64 import b64encode
from collections.abc import Iterable, Iterator
from importlib.resources import files
from string import Template
from typing import Any

from sparse_ilc.report.numbers import as_json

_SCRIPTS = ("text", "signals", "charts", "overview", "trial", "spectra", "model", "traffic", "main")


def page(
    runs: list[dict[str, Any]] | None, signals: Iterable[tuple[int, int, bytes]] = ()
) -> Iterator[bytes]:
    """In pieces. Without `runs` it is the live page, which asks its server for them.

    Each of `signals` is the index of a run, the number of a trial, and that trial, packed.
    """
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
    before, after = map(Template, _asset("page.html").split("$signals\n"))
    style, data = _asset("page.css"), as_json(runs)
    yield before.substitute(policy="; ".join(policy), style=style, runs=data, own=own).encode()
    for run, trial, packed in signals:
        opening = f'<script type="text/plain" id="signals-{run}-{trial}">'
        yield opening.encode() + b64encode(packed) + b"</script>\n"
    yield after.substitute(plotly=plotly).encode()


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")


def _digest(script: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
