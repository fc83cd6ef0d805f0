"""Run files with made-up trials: of any size, and with known contents."""

from contextlib import closing, contextmanager

import numpy as np

from sparse_ilc.controller.service.records import METRICS, Origin, Trial
from sparse_ilc.controller.service.store import RunStore
from sparse_ilc.protocol.signals import jumps, nonzeros

NOISE = 1e-7


def made_up_trial(number, samples, axes=1):
    """The error halves down to the noise; the command is two steps and one tall sample."""
    random = np.random.default_rng(number)
    wave = np.sin(np.linspace(0, 9, samples))[:, None] * np.arange(1, axes + 1)
    error = 1e-4 * 0.5**number * wave + NOISE * np.round(4 * random.normal(size=wave.shape)) / 4
    command = np.zeros((samples, axes))
    command[samples // 4 : samples // 2] = min(number, 5) * np.arange(1, axes + 1)
    command[samples * 3 // 4 + 1] = 50 * (number > 0)
    figures = dict.fromkeys(METRICS, 0) | {
        "trial": number,
        "error_norm": float(np.linalg.norm(error)),
        "nonzeros": int(nonzeros(command).sum()),
        "jumps": int(jumps(command).sum()),
        "command_bytes": 40 + number % 7,
        "dense_command_bytes": 4 * command.size,
        "worst_lateness_seconds": 1e-6 * (1 + number % 3),
        "solver": None,
    }
    return Trial(**figures, command=command, error=error)


@contextmanager
def storing(folder, samples=40, count=1, **settings):
    """Yields the store, to which `made_up_trial`s are added with configuration 1."""
    folder.mkdir(parents=True)
    settings = {"sample_rate": 1000, "model": {}, "learning": {"method": "fused"}} | settings
    empty = {"A": (0, 0), "B": (0, count), "C": (count, 0)}
    arrays = {f"model.{name}": np.zeros(shape) for name, shape in empty.items()}
    with closing(RunStore(folder / "run.sqlite")) as store:
        store._database.execute("PRAGMA synchronous = OFF")
        store.add_configuration(Origin(1, settings, arrays | {"model.D": 2e-5 * np.eye(count)}))
        store.add_task(0, np.zeros((samples, count)), np.full(count, NOISE))
        yield store


def stored_run(folder, trials, samples=40, count=1, events=(), **settings):
    """With `count` inputs and outputs."""
    with storing(folder, samples, count, **settings) as store:
        for number in range(trials):
            store.add_trial(made_up_trial(number, samples, count), 1)
        for event in events:
            store.add_event(*event)
    return folder
