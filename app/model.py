"""The public model: the learner's, which knows no files, and a way to load it from one."""

from os import PathLike
from pathlib import Path
from typing import Self

from sparse_ilc.controller.learning.arguments import non_negative
from sparse_ilc.controller.learning.closed_loop import sampled
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.errors import InputError
from sparse_ilc.files.systems import check_sample_time, read_system


class Model(LinearModel):
    """J, the sampled response from feedforward command to error: e = r − J f.

    It has `inputs`, `outputs` and `dt`, the sample time in seconds.
    """

    @classmethod
    def load(
        cls, path: str | PathLike[str], variable: str | None = None, *, dt: float | None = None
    ) -> Self:
        """J from an .npz file that holds `A`, `B`, `C`, `D` and `dt`.

        `variable="P"` picks `P_A` … `P_D` from a file that holds several systems.
        A continuous system is sampled at `dt` with a zero-order hold.
        """
        system = read_system(Path(path), variable)
        if dt is not None:
            check_sample_time(system, non_negative(dt, "dt"), str(path))
        if system.dt:
            return cls.from_state_space(*system.matrices, dt=system.dt)
        if not dt:
            raise InputError(f"{path} is in continuous time; pass dt, the sample time in seconds")
        return cls.from_state_space(*sampled(system.matrices, dt, "zoh"), dt=dt)
