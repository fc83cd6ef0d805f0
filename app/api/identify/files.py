"""What identification writes: the model, and beside it the response as a table and a plot."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from sparse_ilc.controller.axes import Axes
from sparse_ilc.controller.errors import InputError, RunError, cannot_write
from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.identification.fit import Fit
from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.validation import Array
from sparse_ilc.files.creating import new_file
from sparse_ilc.files.writing import response_columns
from sparse_ilc.model import from_system

_FIX = "choose another place with --out"


@dataclass(frozen=True)
class Files:
    model: Path
    table: Path
    plot: Path

    @classmethod
    def beside(cls, model: Path) -> "Files":
        """Checked before anything moves. Nothing is ever overwritten."""
        if model.suffix != ".npz":
            raise InputError(f"--out is {model}; give a file name that ends in .npz")
        files = cls(
            model, *(model.with_name(f"{model.stem}-response.{end}") for end in ("csv", "png"))
        )
        if taken := [str(path) for path in vars(files).values() if os.path.lexists(path)]:
            raise InputError(
                f"identify would overwrite {', '.join(taken)}; move that away, or give a new name "
                "with --out"
            )
        folder = next(parent for parent in model.absolute().parents if os.path.lexists(parent))
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(cannot_write(model, error, _FIX)) from None
        return files

    def write_table(self, response: FRD) -> None:
        columns = response_columns(response)
        with _created(self.table) as file:
            table = np.column_stack(list(columns.values()))
            np.savetxt(file, table, "%.17g", ",", header=",".join(columns), comments="")

    @working_on("writing the model and its plot")
    def write_fit(
        self,
        fit: Fit,
        dt: float,
        response: FRD,
        axes: Axes,
        found: Measurement | None,
        fitted_hertz: Array | None = None,
    ) -> None:
        """The model, and its plot. `fitted_hertz` are the bins that were not left out."""
        from sparse_ilc.api.identify.plot import bode

        arrays: dict[str, Any] = dict(zip("ABCD", fit.system.matrices, strict=True))
        arrays |= {"dt": dt, "frequency_hz": response.hertz, "response": response.values}
        if found:
            arrays |= {"response_noise_std": found.noise_std, "noise_rms": found.noise_rms}
        if response.std is not None:
            arrays["response_std"] = response.std
        if response.coherence is not None:
            arrays["coherence"] = response.coherence
        with _created(self.model) as file:
            np.savez(file, **arrays)
        model = from_system(fit.system)
        figure = bode(
            response, model, axes, found.noise_std if found else None, fitted_hertz=fitted_hertz
        )
        with _created(self.plot) as file:
            figure.savefig(file, format="png")


@contextmanager
def _created(path: Path) -> Iterator[IO[bytes]]:
    try:
        with new_file(path) as file:
            yield file
    except OSError as error:
        raise RunError(cannot_write(path, error, _FIX)) from None
