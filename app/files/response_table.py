"""A frequency response from named columns."""

from pathlib import Path

import numpy as np

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.frd import FRD, frd
from sparse_ilc.controller.validation import Array, Complex
from sparse_ilc.files.columns import Columns, channel_counts, channel_of, words_of
from sparse_ilc.files.context import about
from sparse_ilc.files.frequency import hertz_per_unit, stated_unit

_ROLES = {  # the first match wins, so "magnitude_std" is a standard deviation
    "std": ("std", "stdev", "sigma"),
    "real": ("real", "re"),
    "imag": ("imag", "im", "imaginary"),
    "phase": ("phase", "angle", "arg"),
    "magnitude": ("magnitude", "mag", "gain", "amplitude", "abs"),
    "frequency": ("frequency", "frequencies", "freq", "hz", "khz", "omega", "f", "w"),
}
_EXPECTED_COLUMNS = "frequency_hz, then real and imag, or magnitude (or magnitude_db) and phase_deg"
_SHARED = -1, -1  # in place of a channel

_Column = tuple[list[str], Array]  # the words of its header, and its values


def is_response(columns: Columns) -> bool:
    roles = {_role(words_of(*labels)) for labels in columns.labels}
    return "frequency" in roles and bool(roles & {"real", "imag", "magnitude", "phase"})


def response_from_table(path: Path, columns: Columns, unit: str | None) -> FRD:
    """Columns of other names, such as a coherence, are ignored."""
    if not is_response(columns):
        raise InputError(f"{path} needs a header that names its columns: {_EXPECTED_COLUMNS}")
    entries: dict[tuple[int, int], dict[str, _Column]] = {}
    for labels, values in zip(columns.labels, columns.values.T, strict=True):
        words = words_of(*labels)
        if role := _role(words):
            channel = _SHARED if role == "frequency" else channel_of(labels[0]) or (1, 1)
            entry = entries.setdefault(channel, {})
            if role in entry:
                raise InputError(
                    f"{path} has two columns for the {role}; remove one, or for several axes "
                    "end each name in its output and input, as in real_1_2"
                )
            entry[role] = words, values
    words, frequencies = entries.pop(_SHARED)["frequency"]
    hertz = frequencies * hertz_per_unit(str(path), stated_unit(words), unit)

    shape = -1, *channel_counts(path, list(entries))
    channels = [entries[pair] for pair in sorted(entries)]
    response = np.column_stack([_complex(path, channel) for channel in channels]).reshape(shape)
    stds = [channel["std"][1] for channel in channels if "std" in channel]
    with about(str(path)):
        return frd(hertz, response, np.column_stack(stds) if stds else None)


def _role(words: list[str]) -> str | None:
    return next((role for role, names in _ROLES.items() if set(names) & set(words)), None)


def _complex(path: Path, channel: dict[str, _Column]) -> Complex:
    if "real" in channel and "imag" in channel:
        return np.asarray(channel["real"][1] + 1j * channel["imag"][1])
    if "magnitude" not in channel or "phase" not in channel:
        raise InputError(
            f"{path} has only half of a response; name the columns {_EXPECTED_COLUMNS}"
        )
    (gain_words, gain), (phase_words, phase) = channel["magnitude"], channel["phase"]
    if "db" in gain_words:
        with np.errstate(over="ignore"):
            gain = np.minimum(10 ** (gain / 20), np.finfo(float).max)
    elif gain.min() < 0:
        raise InputError(
            f"{path} has a magnitude of {gain.min():g}; if it is in dB, name it magnitude_db"
        )
    if {"deg", "degree", "degrees"} & set(phase_words):
        phase = np.radians(phase)
    elif not {"rad", "radians"} & set(phase_words):
        raise InputError(
            f"{path} does not say whether its phase is in degrees or radians; "
            "name that column phase_deg or phase_rad"
        )
    return np.asarray(gain * np.exp(1j * phase))
