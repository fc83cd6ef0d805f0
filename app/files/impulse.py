"""An impulse response: what follows a command of 1 for one sample."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.errors import InputError
from sparse_ilc.files.columns import Columns, channel_counts, channel_of
from sparse_ilc.files.delays import ANY_RATE, Delayed
from sparse_ilc.files.raw import Array, real_numbers
from sparse_ilc.files.realisation import check_states
from sparse_ilc.files.times import check_times, is_counter, is_time, seconds_per_unit


@dataclass(frozen=True, eq=False)
class Impulse:
    taps: Array  # (samples, outputs, inputs)
    dt: float

    def as_system(self) -> Delayed:
        """Its states are the past inputs."""
        taps = self.taps[: np.flatnonzero(self.taps.any(axis=(1, 2))).max(initial=0) + 1]
        samples, outputs, inputs = taps.shape
        states = (samples - 1) * inputs
        check_states(states, "length: cut it where it has died out, or fit a model to it")
        c = taps[1:].swapaxes(0, 1).reshape(outputs, states)
        a, b = np.eye(states, k=-inputs), np.eye(states, inputs)
        return Delayed(StateSpace(a, b, c, taps[0], self.dt))


def checked_impulse(values: object, dt: float) -> Impulse:
    taps = real_numbers(values, "the impulse response")
    taps = taps.reshape(-1, 1, 1) if taps.size == max(taps.shape, default=1) else taps
    if taps.ndim != 3 or not taps.size:
        raise InputError(
            f"the impulse response has shape {taps.shape}; "
            "give (samples,) or (samples, outputs, inputs)"
        )
    if not dt:
        raise InputError("an impulse response is sampled; give its dt in seconds, not 0")
    return Impulse(taps, dt)


def tabulated_impulse(path: Path, table: Columns) -> Impulse:
    """One column, or one for each output and input; and perhaps one of times."""
    values, labels, dt = table.values, table.labels, ANY_RATE
    if len(values) == 1 and not labels[0]:
        return Impulse(values.reshape(-1, 1, 1), dt)
    unnamed_time = len(labels) == 2 and not channel_of("".join(labels[0][:1]))
    clocks = [i for i, names in enumerate(labels) if is_time(names)]
    if clocks and len(labels) == 1:
        raise InputError(f"{path} holds only times; add a column with the response")
    if len(labels) > 1 and (clocks or unnamed_time or is_counter(labels[0])):
        clock = clocks[0] if clocks else 0
        dt, values = _sample_time(path, table, clock), np.delete(values, clock, axis=1)
        labels = labels[:clock] + labels[clock + 1 :]
    channels = [channel_of("".join(names[:1])) or (1, 1) for names in labels]
    if len(set(channels)) < len(channels):
        raise InputError(
            f"{path} has {len(table.labels)} columns, and no header that says what they are. "
            "For an impulse response, name them time, h_1_1, h_1_2, … by output and input; "
            "for a frequency response, frequency_hz, real, imag"
        )
    order = sorted(range(len(channels)), key=channels.__getitem__)
    return Impulse(values[:, order].reshape(-1, *channel_counts(path, channels)), dt)


def _sample_time(path: Path, table: Columns, clock: int) -> float:
    times, labels, column = table.values[:, clock], table.labels[clock], f"column {clock + 1}"
    if times[0] != 0 or times[-1] <= 0:
        raise InputError(
            f"{path}, line {table.lines[0]}: {column} is read as the time since the impulse, so it "
            "must rise from 0; add rows of zeros for a delay, or remove the column"
        )
    dt = float(f"{times[-1] / (len(times) - 1) * seconds_per_unit(labels):.12g}")
    check_times(times, labels, dt, str(path), column, table.lines)
    return ANY_RATE if is_counter(labels) else dt
