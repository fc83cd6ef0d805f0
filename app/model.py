"""The public model: the learner's, which knows no files, and the ways to get it from users'."""

from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.lti import closed_loop
from sparse_ilc.controller.lti.closed_loop import Matrices
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array, above, choice
from sparse_ilc.errors import InputError
from sparse_ilc.files.absorbing import Sampler, check_whole_samples
from sparse_ilc.files.frequency import Response
from sparse_ilc.files.impulse import Impulse
from sparse_ilc.files.plain_systems import Description
from sparse_ilc.files.python_systems import from_python
from sparse_ilc.files.systems import about, as_system, check_sample_time, read_description, tidied

FEEDFORWARD = ("input", "reference")


class Model(LinearModel):
    """J, the sampled response from feedforward command to error: e = r − J f.

    It has `inputs`, `outputs` and `dt`, the sample time in seconds.
    """

    @classmethod
    def load(
        cls,
        path: object,
        variable: str | None = None,
        *,
        dt: float | None = None,
        controller: object = None,
        feedforward: str = "input",
    ) -> Self:
        """J from a file, or from a linear system of python-control or SciPy.

        variable:     which of a file's systems, and of its outputs and inputs: "fit.P(2,1)".
        dt:           the sample time in seconds, for a system that has none.
        controller:   another file or system. The first is then the plant, and J their loop.
        feedforward:  where the command enters that loop: at the plant's "input", or "reference".
        """
        choice(feedforward, "feedforward", FEEDFORWARD)
        given = {_name(path, "the system"): _described(path, variable)}
        if controller is not None:
            given[f"the controller {_name(controller, '')}".strip()] = _described(controller)
        (name, plant), *feedback = given.items()
        own = [found.dt for found in given.values() if found.dt and found.dt > 0]
        if dt is None and not own:
            kind = "is in continuous time" if plant.dt == 0 else "does not state its sample time"
            raise InputError(f"{name} {kind}; pass dt, the sample time in seconds")
        dt = own[0] if dt is None else above(0, dt, "dt")
        for each, found in given.items():
            check_sample_time(found, dt, each)
        if isinstance(plant, Impulse) and not feedback:
            return cls.from_impulse_response(plant.taps, dt)
        with about(name):
            matrices = sampled_plant(plant, dt)
        for each, found in feedback:
            with about(each):
                matrices = loop_of(matrices, sampled_controller(found, dt), feedforward)
            if complaint := instability(matrices):
                raise InputError(f"the loop {complaint}")
        return cls.from_state_space(*matrices, dt=dt)


def sampled_plant(found: Description, dt: float, order: int | None = None) -> Matrices:
    """`order` is that of the fit to a frequency response."""
    if not isinstance(found, Response):
        return _sampled(found, dt, _hold)
    from sparse_ilc.controller.identification.fit import fit_response

    response = found.as_sampled(dt)
    try:
        with np.errstate(all="ignore"):
            fit = fit_response(response.hertz, response.values, dt, std=response.std, order=order)
    except ValueError as error:
        raise InputError(str(error)) from None
    return fit.matrices


def sampled_controller(found: Description, dt: float) -> Matrices:
    return _sampled(found, dt, _tustin)


def loop_of(plant: Matrices, controller: Matrices, feedforward: str) -> Matrices:
    (outputs, inputs), shape = plant[3].shape, controller[3].shape
    if shape != (inputs, outputs):
        raise InputError(
            f"it has {shape[1]} inputs and {shape[0]} outputs; "
            f"this plant needs {outputs} and {inputs}"
        )
    if feedforward == "reference":
        return closed_loop.complementary_sensitivity(plant, controller)
    return closed_loop.process_sensitivity(plant, controller)


def instability(loop: Matrices) -> str | None:
    radius = abs(closed_loop.largest_pole(loop))
    if radius <= 1 + closed_loop.ON_THE_CIRCLE:
        return None
    return (
        f"is unstable, with a pole of magnitude {radius:.5g}; check each file's dt, "
        "and the controller's sign and gain: it acts on reference − position"
    )


def _name(source: object, otherwise: str) -> str:
    return str(source) if isinstance(source, str | PathLike) else otherwise


def _described(source: object, variable: str | None = None) -> Description:
    if isinstance(source, str | PathLike):
        return read_description(Path(source), variable)
    if variable is not None:
        raise ValueError("variable names a part of a file; leave it out, and pass dt by keyword")
    with about("the system"):
        return tidied(from_python(source))


def _sampled(found: Description, dt: float, sample: Sampler) -> Matrices:
    system = as_system(found, dt, sample)
    if not system.dt:
        system = sample(system, dt, np.zeros(system.inputs), np.zeros(system.outputs))
    return system.matrices


def _hold(system: StateSpace, dt: float, input_lags: Array, output_lags: Array) -> StateSpace:
    return StateSpace(*closed_loop.held_late(system.matrices, dt, input_lags, output_lags), dt)


def _tustin(system: StateSpace, dt: float, input_lags: Array, output_lags: Array) -> StateSpace:
    check_whole_samples(input_lags, output_lags)
    return StateSpace(*closed_loop.bilinear(system.matrices, dt), dt)
