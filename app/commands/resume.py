"""Going on with a stored run, if it is the one that the experiment file describes."""

import json

import numpy as np

from sparse_ilc.commands.summary import Summary
from sparse_ilc.config.experiment import Experiment, Study
from sparse_ilc.controller.service.cycle import Cycle
from sparse_ilc.controller.service.store import Origin, RunStore
from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array

_LEARNED_FROM = ("sample_rate", "model", "task", "learning")  # the rest may change


def catch_up(
    experiment: Experiment, store: RunStore, cycle: Cycle, summary: Summary
) -> Origin | None:
    if (origin := store.origin()) and (changed := changed_part(experiment, origin)):
        raise InputError(
            f"{experiment.file.file}: {changed} is not what it was when {store.path} began; "
            "restore it to resume, or start a new run"
        )
    summary.noise_rms = store.noise_rms()
    for trial in store.trials():
        cycle.catch_up(trial)
        summary.add(trial)
    return origin


def changed_part(study: Study, origin: Origin) -> str | None:
    """The first of the keys and arrays that were learned from that is no longer the same."""
    settings = json.loads(json.dumps(study.settings))
    changed = [key for key in _LEARNED_FROM if settings.get(key) != origin.settings.get(key)]
    changed += [
        name for name, array in study.arrays.items() if not _equal(array, origin.arrays.get(name))
    ]
    return changed[0] if changed else None


def _equal(ours: Array, stored: Array | None) -> bool:
    """But for rounding: another computer may sample a model a little differently."""
    if stored is None or ours.shape != stored.shape:
        return False
    return bool(np.allclose(ours, stored, rtol=1e-9, atol=1e-15 * np.abs(stored).max(initial=0.0)))
