"""Markdown tables whose rows are measured in worker processes, and printed as they come."""

from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from stoppable import FORK, FailedError


class Cell(NamedTuple):
    """`note` is printed under the table. A `fault` shows that this library's answer was wrong."""

    text: str
    note: str = ""
    fault: str = ""


def figure(number):
    return f"{float(f'{number:.3g}'):,g}"


def or_failure(measure, case, *arguments):
    """The cells that `measure` returns, or one that says why there are none."""
    try:
        return measure(case, *arguments)
    except FailedError as error:
        return [Cell(error.label, error.detail and f"{case}: {error.detail}")]
    except Exception as error:  # outside the forked runs, such as in posing the peer's problem
        return [Cell(type(error).__name__, f"{case}: {error}")]


class Tables:
    def __init__(self, jobs):
        self.jobs, self.faults = jobs, []

    def print(self, header, measure, rows):
        """`rows` maps each row's label to the argument from which `measure` makes its cells."""
        notes = []
        print()
        _print_row(header)
        _print_row(["---"] * len(header))
        with ProcessPoolExecutor(self.jobs, FORK) as pool:
            for label, cells in zip(rows, pool.map(measure, rows.values()), strict=True):
                texts = [label, *(cell.text + " WRONG" * bool(cell.fault) for cell in cells)]
                _print_row(texts + [""] * (len(header) - len(texts)))
                notes += [cell.note for cell in cells if cell.note]
                self.faults += [cell.fault for cell in cells if cell.fault]
        print("", *notes, sep="\n", flush=True)


def _print_row(texts):
    print("|", " | ".join(texts), "|", flush=True)
