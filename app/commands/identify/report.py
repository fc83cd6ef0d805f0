"""What identification found, for people and for programs."""

import json
from dataclasses import dataclass
from typing import Any

from sparse_ilc.commands.identify.files import Files
from sparse_ilc.config.axes import Axes
from sparse_ilc.controller.identification.diagnostics import diagnostics
from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.identification.fit import Fit
from sparse_ilc.files.raw import Array

POOR_FIT = 0.2


@dataclass(frozen=True, eq=False)
class Report:
    """A response from a file has no measurement."""

    files: Files
    axes: Axes
    fit: Fit
    measurement: Measurement | None = None
    noise_at_rest: Array | float = 0.0

    def as_json(self) -> str:
        fit, found = self.fit, self.measurement
        report: dict[str, Any] = {name: str(path) for name, path in vars(self.files).items()}
        report |= {"order": fit.order, "delay_seconds": fit.delay, "misfit": fit.misfit}
        if found:
            names = ("noise_rms", "distortion", "peak_command", "peak_error")
            report |= {name: getattr(found, name).tolist() for name in names}
        return json.dumps({**report, "warnings": self._warnings()})

    def as_text(self) -> str:
        fit, found = self.fit, self.measurement
        lines = [
            f"Fit         order {fit.order}, stable, misfit {100 * fit.misfit:.2g} %",
            f"Delay       {1000 * fit.delay:.4g} ms",
        ]
        if found:
            each = [f"{axis.name} " * (len(self.axes.outputs) > 1) for axis in self.axes.outputs]
            noise = (
                f"{name}{rms:.3g} {axis.unit}".rstrip()
                for name, rms, axis in zip(each, found.noise_rms, self.axes.outputs, strict=True)
            )
            shares = zip(each, found.distortion, strict=True)
            lines += [
                f"Noise, RMS  {', '.join(noise)}",
                f"Distortion  {', '.join(f'{name}{100 * share:.2f} %' for name, share in shares)}",
            ]
        lines += [
            f"Model       {self.files.model}, for model.plant"
            + " with no controller" * bool(found),
            f"Response    {self.files.table}, {self.files.plot}",
        ]
        return "\n".join([*lines, *(f"Warning: {warning}." for warning in self._warnings())])

    def _warnings(self) -> list[str]:
        poor = ["the fit is far from the response; look at the plot before you learn"]
        found = diagnostics(self.measurement, self.noise_at_rest) if self.measurement else []
        return poor * (self.fit.misfit > POOR_FIT) + found
