"""How long the report of a large run takes to write and to open: `make reports`."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.browsers import Tab, chromium
from support.calling import call
from support.stored import stored_run

SIZES = [(40, 400, 1), (40, 100_000, 1), (10_000, 400, 1), (40, 100_000, 6)]
ROUNDS = 3


def seconds_to_open(browser, path: Path, trials: int) -> float:
    """Until every plot is drawn."""
    began = time.perf_counter()
    tab = Tab(browser, path).await_trials(trials)
    seconds = time.perf_counter() - began
    tab.page.close()
    return seconds


if __name__ == "__main__":
    print("| Trials | Samples | Axes | File | Written in | Opens in | Over the first |")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        first = None
        for number, (trials, samples, axes) in enumerate(SIZES):
            run = stored_run(Path(folder, str(number)), trials, samples, axes)
            began = time.perf_counter()
            call("report", run)
            written, path = time.perf_counter() - began, run / "report.html"
            opens = median(seconds_to_open(browser, path, trials) for _ in range(ROUNDS))
            first = first or opens
            print(
                f"| {trials:,} | {samples:,} | {axes} | {path.stat().st_size / 1e6:.0f} MB | "
                f"{written:.1f} s | {opens:.1f} s | {opens / first:.1f} |",
                flush=True,
            )
