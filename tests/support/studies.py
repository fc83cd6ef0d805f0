"""Runs through the whole loop whose figures the tests check and `make figures` prints."""

from itertools import product
from pathlib import Path

import numpy as np

from sparse_ilc import Learner, Model, limit_spectrum, split_errors
from sparse_ilc.plant_sim import wafer
from support.calling import call_json
from support.wafer import AVERAGED, FLOOR, SIMULATOR, STAGE, run_experiment, wafer_model

EXAMPLES = Path(__file__).parents[2] / "examples"

# α, the cutoff of Q in Hz, and the model's gain
NOISE_CASES = [
    (1.0, None, 1.0),
    (0.5, None, 1.0),
    (0.2, None, 1.0),
    (1.0, 100, 1.0),
    (0.8, 200, 0.7),
]
BAND_EDGES = [12, 50, 100, 200, 350, 500]  # Hz


def noise_study(folder, alpha, cutoff, gain):
    """For each band: measured over predicted power, its standard error, and predicted over φ_v."""
    options = {"method": "explicit", "alpha": alpha} | ({"q_cutoff": cutoff} if cutoff else {})
    link = {"error_resolution": wafer.NOISE_STD / 4}  # the default step would add 2 % to the noise
    model = {**STAGE, "gain": gain}
    _, errors = run_experiment(folder, trials=170, model=model, learning=options, link=link)
    split = split_errors(errors[50:], wafer.DT)
    hertz = split.frequencies[1:]
    controller = Model.from_state_space(*wafer.controller().matrices, wafer.DT)
    loop = wafer_model().frequency_response(hertz) * controller.frequency_response(hertz)
    noise = np.abs((1 - loop.ravel()) * wafer.NOISE_STD) ** 2
    learner = Learner(wafer_model(gain), wafer.SAMPLES, **options)
    predicted = limit_spectrum(learner, hertz, noise=noise, truth=wafer_model()).varying[:, 0]

    bands = np.digitize(hertz, BAND_EDGES) == np.arange(1, len(BAND_EDGES))[:, None]
    means = bands / bands.sum(axis=1, keepdims=True)
    # Neighbouring trials are correlated, so the error is that of the means of twelve batches.
    power = np.abs(np.fft.rfft(split.varying[:, :, 0] * np.hanning(401)[:-1])[:, 1:]) ** 2 / 150
    batches = (power / predicted @ means.T).reshape(12, -1, len(bands)).mean(axis=1)
    standard_errors = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    return means @ (split.spectrum[1:, 0] / predicted), standard_errors, means @ (predicted / noise)


def bandwidth_study(folder, method, seeds, noise=1.0):
    """Means over trials 20 to 59, and the RMS error with compression and without.

    `noise` multiplies the reference stage's.
    """
    strength = {} if method == "auto" else {"lam_relative": 1e-3, "debias": True}
    learning, noise_std = {"method": method, **strength}, noise * wafer.NOISE_STD
    trials = {True: [], False: []}
    for compress, seed in product(trials, range(seeds)):
        simulator = {**SIMULATOR, "seed": seed, "noise_std": noise_std}
        changes = {"link": {"compress": compress}, "simulator": simulator}
        trials[compress] += run_experiment(folder, trials=60, learning=learning, **changes)[0][
            "trials"
        ][20:]
    keys = [key for key in trials[True][0] if "bytes" in key or "frames" in key or "bus" in key]
    error, exact = (
        np.mean([t["error_norm"] ** 2 for t in each]) ** 0.5 for each in trials.values()
    )
    means = {key: np.mean([trial[key] for trial in trials[True]]) for key in keys}
    return means | {"error": error, "exact_error": exact}


def mass_change_study(folder):
    """Errors over the floor, and each trial's size of average. The mass grows before trial 38."""
    simulator = {**SIMULATOR, "mass_factor": 1.1, "mass_change_at": 52.0}
    result, _ = run_experiment(folder, trials=80, learning=AVERAGED, simulator=simulator)
    trials = result["trials"]
    return np.array([t["error_norm"] for t in trials]) / FLOOR, [t["averaged"] for t in trials]


def six_axis_study(folder, trials):
    return call_json(
        "run", EXAMPLES / "wafer6.toml", "--virtual-time", "--trials", str(trials), "--out", folder
    )


def mirror_study(folder, data, model, truth):
    """Twelve trials in which three outputs each follow a burst of 1 µm, in open loop."""
    times = np.clip(np.arange(-20, 280)[:, None] / 240, 0, 1)
    burst = 1e-6 * np.sin(np.pi * times) ** 2 * np.sin(2 * np.pi * times * [2, 3, 5])
    np.save(folder / "burst.npy", burst)
    result, _ = run_experiment(
        folder,
        sample_rate=6400,
        trials=12,
        model={"plant": str(data / f"model_{model}.npz")},
        task={"reference": "burst.npy"},
        learning={"method": "wavelet", "wavelet": "sym8", "lam_relative": 1e-4, "debias": True},
        simulator={"plant": str(data / f"model_{truth}.npz"), "noise_std": 1e-10},
        limits={"effort": 1.0, "following_error": 1e-5},
    )
    return result
