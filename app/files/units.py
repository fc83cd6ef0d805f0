"""The check that a column has the unit of its axis. Nothing is converted."""

import re
from pathlib import Path

from sparse_ilc.controller.errors import InputError

_KNOWN = re.compile(r"([kcmunp]?)(m|rad|N|A|V)|deg|counts?")


def check_unit(path: Path, labels: list[str], unit: str) -> None:
    """Compares only known units. A column's unit is in [brackets], or in the cell below."""
    for number, label in enumerate(labels):
        match = re.search(r"[\[(](.*)[\])]$", label)
        stated = match[1] if match else label if number else ""
        both = [re.sub("[µμ]", "u", text.strip()) for text in (stated, unit)]
        if all(map(_KNOWN.fullmatch, both)) and both[0].rstrip("s") != both[1].rstrip("s"):
            raise InputError(
                f"{path} is in {stated}, and the experiment's [axes] are in {unit}; "
                f"no value is converted, so save it in {unit}"
            )
