"""What a run tells its user: a line for each trial, a summary, and the same as JSON."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median

from sparse_ilc.commands.console import Console
from sparse_ilc.controller.service.records import TrialFigures

_HEADING = "trial      error  x floor  non-zeros  jumps   bytes    update  late ticks"


@dataclass
class Progress:
    console: Console
    store: Path
    noise_floor: float | None = None  # ‖e‖ over one trial's length, standing still
    trials: list[TrialFigures] = field(default_factory=list)

    def add(self, trial: TrialFigures) -> None:
        self.trials.append(trial)
        if len(self.trials) == 1:
            self.console.say(_HEADING)
        over_floor = _ratio(trial.error_norm, self.noise_floor)
        update = f"{1000 * trial.update_seconds:.0f} ms" if trial.solver else "-"
        remark = "" if trial.settled else "  (began unsettled: raise node.settle_timeout)"
        self.console.say(
            f"{trial.trial:5d}  {trial.error_norm:9.3e}  {over_floor:>7}  {trial.nonzeros:9d}  "
            f"{trial.jumps:5d}  {trial.command_bytes:6d}  {update:>8}  {trial.late_ticks:10d}"
            f"{remark}"
        )

    def summarise(self) -> None:
        if not self.trials:
            return
        trials, first, last = self.trials, self.trials[0], self.trials[-1]
        rows = {
            "Error": f"{last.error_norm:.3e} in trial {last.trial}",
            "Feedback only": f"{first.error_norm:.3e}{_change(first.error_norm, last.error_norm)}",
            "Noise floor": _against_floor(last.error_norm, self.noise_floor),
            "Command": f"{last.nonzeros} non-zeros, {last.jumps} jumps",
            "Its message": f"{last.command_bytes} bytes against {last.dense_command_bytes} dense "
            f"({last.command_bytes / last.dense_command_bytes:.0%})",
            "All trials": f"{sum(t.bytes_down for t in trials)} bytes down, "
            f"{sum(t.bytes_up for t in trials)} up; {sum(t.late_ticks for t in trials)} late ticks",
        }
        if gaps := [trial.gap for trial in trials if trial.gap is not None]:
            typical = 1000 * median(trial.update_seconds for trial in trials[1:])
            rows["Updates"] = f"median {typical:.0f} ms; each within {max(gaps):.0e} of optimal"
        rows["Stored in"] = str(self.store)
        self.console.say("".join(f"\n{label:<15}{text}" for label, text in rows.items()))

    def as_json(self, status: str) -> str:
        trials = [asdict(trial) for trial in self.trials]
        store = str(self.store) if self.store.exists() else None
        return json.dumps(
            {"status": status, "store": store, "noise_floor": self.noise_floor, "trials": trials}
        )


def _change(before: float, after: float) -> str:
    if not 0 < after != before > 0:
        return ""
    if after < before:
        return f"; the error is {_ratio(before, after)} times smaller"
    return f"; the error is {_ratio(after, before)} times LARGER: check the model"


def _against_floor(error: float, floor: float | None) -> str:
    if not floor:
        return "none: the sensor shows no noise"
    return f"{floor:.3e}, measured at rest; the error is {_ratio(error, floor)} times that"


def _ratio(top: float, bottom: float | None) -> str:
    if not bottom:
        return "-"
    ratio = top / bottom
    return f"{ratio:.2f}" if ratio < 100 else f"{ratio:.0f}" if ratio < 1e7 else f"{ratio:.0e}"
