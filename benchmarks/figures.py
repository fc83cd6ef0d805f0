"""Prints the wafer-stage table of docs/figures.md, by the same code that the tests check."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.wafer import ROWS, measure

print("| Method | Error | Variance | Non-zeros or jumps | Command bytes |\n|---|---|---|---|---|")
for row in ROWS:
    with TemporaryDirectory() as folder:
        figures = measure(row, Path(folder))
    count = f"{figures[row.counted]:.1f} ({row.count})" if row.count else "dense"
    print(
        f"| {row.name} | {figures['error']:.2f} ({row.error:.2f}) "
        f"| {figures['variance']:.2f} ({row.variance:.2f}) | {count} "
        f"| {figures['command_bytes']:.0f} of {figures['dense_command_bytes']:.0f} |",
        flush=True,
    )
