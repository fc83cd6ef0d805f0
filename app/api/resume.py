"""Resuming a stored run, if it is the one that the experiment describes."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.api.log import log
from sparse_ilc.config.experiment import Experiment, LearningProblem
from sparse_ilc.config.model import unscreened_j
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.limits import limit_sizes
from sparse_ilc.controller.learning.methods import LIMITS
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.cycle import Cycle
from sparse_ilc.controller.service.records import OUTLIER, Origin
from sparse_ilc.controller.service.recovery import repair
from sparse_ilc.controller.service.store import RunStore
from sparse_ilc.files.raw import Array
from sparse_ilc.protocol.wire import random_id

_LEARNED_FROM = ("sample_rate", "model", "task", "learning")  # the rest may change
_MODEL_ARRAYS = tuple(f"model.{name}" for name in "ABCD")
LIMIT_ARRAYS = tuple(f"learning.{name}" for name in LIMITS)


def replay_store(
    experiment: Experiment, store: RunStore, cycle: Cycle, from_trial: int | None
) -> Origin | None:
    """Takes the cycle through the stored trials.

    With `from_trial`, that trial and the later ones are first moved to a copy of the file.
    """
    if origin := store.origin():
        require_same(experiment, store.path, origin)
    if from_trial is not None and from_trial != (stored := store.trial_count()):
        if from_trial > stored:
            raise InputError(
                f"--from-trial is {from_trial}, but {store.path} holds {stored} trials; "
                f"give {stored} or less"
            )
        copy = store.roll_back(from_trial)
        log.info("Going back to trial %d. The run as it was: %s", from_trial, copy)
        origin = store.origin()
    if (noise_rms := store.noise_rms()) is not None:
        cycle.use_noise(noise_rms)
    cycle.recorded_move = store.recorded_move()
    outliers = store.trials_with(OUTLIER)
    with working_on(f"replaying the {store.trial_count()} stored trials"):
        for trial in store.trials():
            cycle.replay(trial, outlier=trial.trial in outliers)
    return origin


def require_same(experiment: Experiment, path: Path | None, origin: Origin) -> None:
    if changed := changed_part(experiment, origin):
        raise InputError(
            f"{experiment.file.file}: {changed} is not what it was when {path} began; "
            f"restore it to resume, or start a new run{limits_hint(changed)}"
        )


def repair_store(experiment: Experiment, path: Path) -> str | None:
    """If the file is damaged, puts a sound one in its place, and returns what that lacks."""
    ours = Origin(random_id(), experiment.settings, experiment.arrays)
    try:
        return repair(path, ours, partial(require_same, experiment, path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its permissions") from None


def changed_part(problem: LearningProblem, origin: Origin) -> str | None:
    """The first key or array that the learning depends on and that has changed, if any.

    A limit may be added or lowered: that affects only the commands to come.
    """
    settings = json.loads(json.dumps(problem.settings))
    ours, stored = _without_limits(settings), _without_limits(origin.settings)
    changed = [key for key in _LEARNED_FROM if ours.get(key) != stored.get(key)]
    changed += [
        name
        for name, array in problem.arrays.items()
        if name not in LIMIT_ARRAYS and not _equal(array, origin.arrays.get(name))
    ]
    if changed and set(changed) <= set(_MODEL_ARRAYS) and _is_earlier_fit(problem, origin):
        changed = []
    now = Origin(origin.owner, settings, problem.arrays)
    changed += [f"learning.{name}" for name in LIMITS if _is_looser(name, now, origin, problem)]
    return changed[0] if changed else None


def _is_earlier_fit(problem: LearningProblem, origin: Origin) -> bool:
    """Whether the stored model is an earlier release's fit to the same response.

    The stored trials are then learned from with the present fit.
    """
    if not problem.fitted:
        return False
    matrices = unscreened_j(problem.file, problem.loop, problem.model.dt).matrices
    return all(map(_equal, matrices, map(origin.arrays.get, _MODEL_ARRAYS)))


def limits_hint(changed: str) -> str:
    return ". A limit may be added or lowered, but not raised or removed" * (
        changed in LIMIT_ARRAYS
    )


def _without_limits(settings: dict[str, Any]) -> dict[str, Any]:
    learning = settings.get("learning", {})
    return settings | {"learning": {k: v for k, v in learning.items() if k not in LIMITS}}


def _is_looser(name: str, now: Origin, before: Origin, problem: LearningProblem) -> bool:
    axes = problem.model.outputs if name == "error_limit" else problem.model.inputs

    def sizes(origin: Origin) -> Array:
        value = origin.settings.get("learning", {}).get(name, "inf")  # JSON holds inf as text
        given = np.array(origin.arrays.get(f"learning.{name}", value), dtype=np.float64)
        return limit_sizes(given, name, len(problem.tasks[0].reference), axes)

    try:
        return bool((sizes(now) > sizes(before) * (1 + 1e-9)).any())
    except ValueError:  # the stored limit is for a trial of another shape
        return True


def _equal(ours: Array, stored: Array | None) -> bool:
    """Up to rounding, because another computer may sample a model a little differently."""
    if stored is None or ours.shape != stored.shape:
        return False
    return bool(np.allclose(ours, stored, rtol=1e-9, atol=1e-15 * np.abs(stored).max(initial=0.0)))
