"""How much faster the vector instructions of `riccati/simd.py` are than plain Numba loops.

Prints plain time over SIMD time, for whole updates and for the kernels alone. The two versions take
turns in one process, and the time is the process's CPU time.
"""

import os
import sys
import time
from contextlib import ExitStack, nullcontext
from statistics import median
from types import FunctionType
from unittest.mock import patch

for _pool in ("OPENBLAS", "OMP", "MKL", "NUMBA"):  # before NumPy loads
    os.environ[f"{_pool}_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
import plain_kernels as plain  # noqa: E402
from numba.extending import is_jitted  # noqa: E402
from runs import stage_of  # noqa: E402

from sparse_ilc.controller.learning.solvers.riccati import (  # noqa: E402
    backend,
    descent,
    gram,
    newton,
    pivoting,
)
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages  # noqa: E402
from sparse_ilc.controller.learning.specification import ProblemSpec  # noqa: E402

SIZES = [(400, 1), (4000, 1), (40_000, 1), (1000, 6)]  # samples, axes
CASES = {
    "lasso": ("lasso", {}),
    "fused": ("fused", {}),
    "sparse-fused": ("sparse-fused", {}),
    "trend": ("trend", {"lam_relative": 1e-5}),
    "norm-optimal": ("norm-optimal", {"w_df": 1e-8}),
    "lasso at limits": ("lasso", {"command_limit": 330, "rate_limit": 80}),
}
REPEATS = 3


def rebound(module, **replacements):
    """The module's functions, compiled again so that they call the replacements."""
    names = vars(module) | replacements
    for name, value in vars(module).items():
        function = value.py_func if is_jitted(value) else value
        if isinstance(function, FunctionType) and function.__module__ == module.__name__:
            copy = FunctionType(function.__code__, names)
            names[name] = plain.compiled(copy) if is_jitted(value) else copy
    return names


_DESCEND = rebound(descent, solve_segments=plain.solve_segments)["descend"]
_PIVOT = rebound(pivoting, descend=_DESCEND, times=plain.times)["pivot"]


def with_plain_kernels():
    patches = ExitStack()
    patches.enter_context(patch.multiple(backend, pivot=_PIVOT, times=plain.times))
    patches.enter_context(patch.multiple(newton, factorise=plain.factorise, WIDTH=1))
    patches.enter_context(patch.multiple(gram, packed=plain.packed))
    return patches


VERSIONS = (nullcontext, with_plain_kernels)


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def update_seconds(samples, axes, method, options):
    """Of each version: the median update after the first, each being the fastest of its repeats."""
    stage, trials = stage_of(samples, axes), 12 if samples * axes <= 4000 else 5
    seconds = np.empty((REPEATS, trials, 2))
    for repeat in range(REPEATS):
        learners = []
        for version in VERSIONS:
            with version():
                learners.append(stage.learner(method, "riccati", **options))
        command, random = 0 * stage.feedback_only, np.random.default_rng(0)
        for trial in range(trials):
            error, updates = stage.play(command, random), {}
            for i in (0, 1) if (trial + repeat) % 2 else (1, 0):
                with VERSIONS[i]():
                    updates[i], seconds[repeat, trial, i] = timed(
                        learners[i].update, command, error
                    )
            if abs(updates[1].objective / updates[0].objective - 1) > 2e-6:
                sys.exit(f"the two versions disagree on {method}, N = {samples} × {axes}")
            command = updates[0].command
    return np.median(seconds.min(axis=0)[1:], axis=0)


def kernel_calls(samples, axes, version):
    """Each kernel with its arguments. A quarter of the samples are non-zero, in pairs."""
    stages = Stages(ProblemSpec(stage_of(samples, axes).model(), samples, "lasso", {}))
    kernels = gram if version is nullcontext else plain
    with version():
        dynamics, hessian = newton.dynamics_of(stages), np.ones(stages.prices.shape)
        gains = np.empty((samples, axes, dynamics.outputs.shape[1] + 3))
        calls = {"factorise": (newton.factorise, dynamics, stages.output_weights, hessian, gains)}
        if axes == 1:
            matrix, starts = (
                gram.gram_of(stages, stages.realisation.modes),
                np.arange(0, samples, 8),
            )
            calls["times"] = kernels.times, matrix, np.ones(samples)
            calls["solve_segments"] = (
                kernels.solve_segments,
                matrix,
                starts,
                starts + 2,
                1.0 * starts,
            )
    return calls


def kernel_ratios(samples, axes):
    both = [kernel_calls(samples, axes, version) for version in VERSIONS]
    for name in both[0]:
        seconds = [[timed(*calls[name])[1] for calls in both] for _ in range(30)]
        yield name, median(slow / fast for fast, slow in seconds)


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    for samples, axes in SIZES:
        ratios = (f"{name} {ratio:.2f}" for name, ratio in kernel_ratios(samples, axes))
        print(f"Kernels, N = {samples:,} × {axes}:", ", ".join(ratios), flush=True)
    if "kernels" not in sys.argv:
        print()
        row("Whole update: ratio (SIMD in ms)", *CASES)
        row(*["---"] * (len(CASES) + 1))
        for samples, axes in SIZES:
            pairs = (update_seconds(samples, axes, *case) for case in CASES.values())
            cells = (f"{slow / fast:.2f} ({1e3 * fast:.3g})" for fast, slow in pairs)
            row(f"N = {samples:,} × {axes}", *cells)
