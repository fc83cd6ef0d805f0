"""MATLAB objects, written in the layout that MATLAB gives them."""

import warnings

import numpy as np

with warnings.catch_warnings(action="ignore"):  # it sets an option that pandas has deprecated
    from matio import save_to_mat
    from matio.utils import MatlabOpaque

DEFAULT = np.zeros((0, 0))
VERSIONS = ("v7", "v7.3")


def save(path, version="v7", **variables):
    save_to_mat(path, variables, version=version)
    return path


def cell(rows):
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for at in np.ndindex(array.shape):
        array[at] = np.atleast_2d(np.asarray(rows[at[0]][at[1]]) * 1.0)
    return array


def ss(a, b, c, d, e=DEFAULT, *, internal=(), **options):
    matrices = dict(zip("abcde", map(_matrix, (a, b, c, d, e)), strict=True))
    shape = np.subtract(matrices["d"].shape, len(internal))
    return _lti("ss", matrices, shape, {"Internal": _column(internal)}, **options)


def tf(num, den, *, io=0.0, **options):
    return _by_entry("tf", {"num": cell(num), "den": cell(den)}, cell(num).shape, io, options)


def zpk(z, p, k, *, io=0.0, **options):
    data = {"z": cell(z), "p": cell(p), "k": _matrix(k)}
    return _by_entry("zpk", data, data["k"].shape, io, options)


def frd(response, radians, *, io=0.0, **options):
    data = {"Frequency": _column(radians), "Response": response, "FreqUnits": DEFAULT}
    return _by_entry("frd", data, response.shape[:2], io, options | {"FrequencyUnit_": "Hz"})


def opaque(name, **properties):
    return MatlabOpaque(properties, name)


def _by_entry(name, data, shape, io, options):
    return _lti(name, data, shape, {"IO": np.zeros(shape) + io}, **options)


def _lti(name, data, shape, delays, *, ts=0.0, inputs=0.0, outputs=0.0, **outer):
    edges = {"Input": np.zeros(shape[1]) + inputs, "Output": np.zeros(shape[0]) + outputs}
    delay = {key: _column(value) for key, value in edges.items()} | delays
    inner = opaque(f"ltipack.{name}data", **data, Delay=delay, Ts=_matrix(ts))
    return opaque(name, **{"Data_": inner, "TimeUnit_": DEFAULT, "Variable_": DEFAULT} | outer)


def _matrix(values):
    return np.atleast_2d(np.asarray(values, dtype=float))


def _column(values):
    return np.asarray(values, dtype=float).reshape(-1, 1)
