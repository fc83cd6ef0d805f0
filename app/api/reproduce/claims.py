"""The paper's claims, each with the test that stands for its words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sparse_ilc.api.reproduce.experiments import SHOWN, SWITCH, PaperRun, predicted_spectrum
from sparse_ilc.controller.learning.basis import DERIVATIVES
from sparse_ilc.plant_sim import wafer

Runs = Mapping[str, PaperRun]


@dataclass(frozen=True)
class Claim:
    """It holds if `value`, which is `measure`, lies between `least` and `most`."""

    text: str
    measure: str
    value: float
    least: float = -np.inf
    most: float = np.inf

    @property
    def holds(self) -> bool:
        return bool(self.least <= self.value <= self.most)

    @property
    def needs(self) -> str:
        if np.isfinite([self.least, self.most]).all():
            return f"{self.least:g} to {self.most:g}"
        return f"≥ {self.least:g}" if np.isfinite(self.least) else f"≤ {self.most:g}"


def claims(runs: Runs) -> list[Claim]:
    sections = _norm_optimal, _lasso, _elastic_net, _fused, _conclusion
    return [claim for section in sections for claim in section(runs)]


def as_table(rows: list[Claim]) -> str:
    lines = [
        f"| {c.text} | {c.measure} | {c.value:.3g} | {c.needs} | {'yes' if c.holds else '**no**'} |"
        for c in rows
    ]
    return "\n".join(
        ["| Claim | Measure | Value | Needs | Holds |", "|---|---|---|---|---|", *lines]
    )


def _norm_optimal(runs: Runs) -> Iterator[Claim]:
    run, floor = runs["norm-optimal"], runs["feedback-only"].variance
    yield _falls("Norm-optimal ILC makes the error very small", run)
    yield Claim(
        "It removes the repeating error",
        "repeating part / noise floor",
        run.bias / floor**0.5,
        most=0.5,
    )
    yield _dense("Its command is non-zero at every instant", run, least=0.99)
    for text, name in (
        ("with the model 0.7 J", "norm-optimal"),
        ("with an exact model", "norm-optimal-exact-model"),
    ):
        amplification = runs[name].variance / floor
        yield Claim(f"It doubles the noise, {text}", "variance / floor's", amplification, 1.8, 2.2)
    ratios = run.split.spectrum[1:-1, 0] / predicted_spectrum(run.split.frequencies[1:-1])
    yield Claim(
        "Its spectrum is that of Theorem 2", "measured / predicted, mean", ratios.mean(), 0.9, 1.1
    )


def _lasso(runs: Runs) -> Iterator[Claim]:
    plain, debiased = runs["lasso"], runs["lasso-debiased"]
    yield _dense("Lasso makes the command sparse", plain, most=0.25)
    yield _falls("It reduces the error significantly", plain)
    yield Claim(
        "It keeps a bias", "repeating part / debiased lasso's", plain.bias / debiased.bias, 2
    )
    yield _better("Debiasing lowers its limit error", runs, "lasso-debiased", "lasso")
    yield Claim(
        "Plain lasso is better in the first update",
        "error in trial 1 / debiased lasso's",
        plain.norms[1] / debiased.norms[1],
        most=1,
    )
    yield _better(
        "Debiased lasso ends below norm-optimal ILC", runs, "lasso-debiased", "norm-optimal"
    )


def _elastic_net(runs: Runs) -> Iterator[Claim]:
    net, lasso = runs["elastic-net"], runs["lasso"]
    ratio = net.limit_error / lasso.limit_error
    yield Claim("The elastic net ends near lasso", "limit error / lasso's", ratio, 0.75, 1.25)
    yield Claim("It ends slightly below lasso", "limit error / lasso's", ratio, most=1)
    roughness = [np.linalg.norm(np.diff(run.commands[SHOWN])) for run in (net, lasso)]
    yield Claim(
        "Its command is substantially smoother",
        "2-norm of the changes / lasso's",
        float(roughness[0] / roughness[1]),
        most=0.75,
    )
    yield Claim(
        "It converges more slowly", "error in trial 5 / lasso's", net.norms[5] / lasso.norms[5], 1
    )


def _fused(runs: Runs) -> Iterator[Claim]:
    fused, both = runs["fused"], runs["sparse-fused"]
    yield _better("Fused ILC ends significantly below lasso", runs, "fused", "lasso", most=0.75)
    yield _few_jumps("It needs few changes of the command", fused)
    yield _dense("It gives up sparsity", fused, least=0.9)
    yield _quieter("It attenuates the noise", runs, "fused", "norm-optimal", most=0.75)
    yield _better("Debiasing improves it", runs, "fused-debiased", "fused")
    yield _dense("Sparse fused ILC is sparse", both, most=0.25)
    yield _few_jumps("It needs few changes too", both)
    yield _better("Debiasing improves it", runs, "sparse-fused-debiased", "sparse-fused")


def _conclusion(runs: Runs) -> Iterator[Claim]:
    text = "Sparsity cuts the noise's amplification up to twofold"
    yield _quieter(text, runs, "lasso-debiased", "norm-optimal", most=0.75)
    text = "Not in the paper: the same against W_Δf = 0.1 ‖J‖"
    yield _quieter(text, runs, "lasso-debiased", "norm-optimal-damped", most=0.75)
    basis, unhelped = runs["switch-basis"], runs["switch-feedback-only"].norms[SWITCH]
    kept = basis.trials[SWITCH].coefficients
    offered = len(DERIVATIVES)
    yield Claim("ℓ1 selects basis functions", f"terms kept, of {offered}", kept, most=offered - 2)
    measure = "first error on it / feedback only"
    yield Claim(
        "They carry over to another move", measure, basis.norms[SWITCH] / unhelped, most=0.02
    )
    sample_wise = runs["switch-lasso"].norms[SWITCH] / unhelped
    yield Claim("A sample-wise command does not", measure, sample_wise, least=0.5)


def _falls(text: str, run: PaperRun) -> Claim:
    return Claim(text, "limit error / feedback only", run.limit_error / run.norms[0], most=0.01)


def _dense(text: str, run: PaperRun, least: float = -np.inf, most: float = np.inf) -> Claim:
    return Claim(
        text, "non-zeros / samples", run.trials[SHOWN].nonzeros / wafer.SAMPLES, least, most
    )


def _few_jumps(text: str, run: PaperRun) -> Claim:
    return Claim(text, "jumps / samples", run.trials[SHOWN].jumps / wafer.SAMPLES, most=0.1)


def _better(text: str, runs: Runs, name: str, other: str, most: float = 1.0) -> Claim:
    ratio = runs[name].limit_error / runs[other].limit_error
    return Claim(text, f"limit error, {name} / {other}", ratio, most=most)


def _quieter(text: str, runs: Runs, name: str, other: str, most: float) -> Claim:
    ratio = runs[name].variance / runs[other].variance
    return Claim(text, f"variance, {name} / {other}", ratio, most=most)
