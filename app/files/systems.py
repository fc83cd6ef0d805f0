"""State-space systems from .npz files."""

import math
from pathlib import Path

import numpy as np

from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import read_numpy, real_numbers
from sparse_ilc.plant_sim.system import System

_RECIPE = "numpy.savez(path, A=A, B=B, C=C, D=D, dt=dt), where dt = 0 means continuous time"


def read_system(path: Path, variable: str | None = None) -> System:
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path} is not an .npz file; save the system with {_RECIPE}")
    arrays = read_numpy(path)
    prefix = _prefix(path, list(arrays), variable)
    clock = next((key for key in (f"{prefix}dt", "dt", "Ts") if key in arrays), "dt")
    keys = [*(prefix + letter for letter in "ABCD"), clock]
    if missing := [key for key in keys if key not in arrays]:
        raise InputError(f"{path} lacks {', '.join(missing)}; save it with {_RECIPE}")
    a, b, c, d, dt = (real_numbers(arrays[key], f"{path}: {key}") for key in keys)
    if dt.size != 1 or dt.item() < 0:
        raise InputError(f"{path}: {clock} must be one number: seconds, or 0 for continuous time")

    a, c, d = np.atleast_2d(a, c, d)
    b = b.reshape(-1, 1) if b.ndim < 2 else b
    if not (a.size or b.size or c.size):  # a plain gain, however its empty matrices were shaped
        a, b, c = np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0))
    states, inputs, outputs = len(a), b.shape[1], len(c)
    if d.size == 1 and not d.any():
        d = np.zeros((outputs, inputs))
    shapes = tuple(matrix.shape for matrix in (a, b, c, d))
    wanted = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    if shapes != wanted or not d.size:
        raise InputError(
            f"{path}: A, B, C and D have shapes {', '.join(map(str, shapes))}; "
            "they must be (states, states), (states, inputs), (outputs, states), (outputs, inputs)"
        )
    return System(a, b, c, d, dt.item())


def check_sample_time(system: System, dt: float, name: str) -> None:
    if system.dt and not math.isclose(system.dt, dt, rel_tol=1e-6):
        raise InputError(
            f"{name} is sampled every {system.dt:g} s, not every {dt:g} s; "
            "use its own rate, or save it in continuous time with dt = 0"
        )


def _prefix(path: Path, keys: list[str], variable: str | None) -> str:
    names = [key.removesuffix("_A") for key in keys if key.endswith("_A")]
    if variable is None:
        if "A" in keys or not names:
            return ""
        if len(names) == 1:
            return f"{names[0]}_"
        raise InputError(
            f"{path} holds several systems ({', '.join(names)}); "
            "save one to a file of its own, or name it with variable= in Model.load"
        )
    if variable not in names:
        mend = f"choose from {', '.join(names)}" if names else "leave variable out"
        raise InputError(f"{path} holds no system named {variable!r}; {mend}")
    return f"{variable}_"
