"""Numbers as the page carries them."""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.service.records import Trial


def plain(values: ArrayLike) -> Any:
    """Nested lists for JSON: counts whole, the rest to six digits, and None where not finite."""
    return _shortened(np.asarray(values).tolist())


def _shortened(value: Any) -> Any:
    if isinstance(value, list):
        return [_shortened(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value


def as_json(data: object) -> str:
    """It holds no `<`, so no text in it can end the script element that it stands in."""
    return json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def packed(trial: Trial) -> bytes:
    """Deflated: the count of samples, then each input's command and each output's error.

    Commands stay float64, or the page would miss a small jump in a large command.
    """
    head = struct.pack("<Q", len(trial.error))
    command, error = trial.command.T.astype("<f8"), trial.error.T.astype("<f4")
    return zlib.compress(head + command.tobytes() + error.tobytes(), 4)
