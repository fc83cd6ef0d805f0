"""Typed access to a TOML table. Every error message names the file and the key."""

import tomllib
from collections.abc import Callable, Collection, Iterator, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.validation import (
    Array,
    is_choice,
    is_non_negative,
    is_number,
    is_per_axis,
    is_positive,
    is_whole,
)
from sparse_ilc.files.raw import located, read_text

T = TypeVar("T")


class Table:
    """A key without a default is required."""

    def __init__(self, values: dict[str, Any], file: Path, name: str = "") -> None:
        self.values, self.file, self._name = values, file, name

    @classmethod
    def load(cls, file: Path) -> "Table":
        try:
            return cls(tomllib.loads(read_text(file)), file)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{file} is not valid TOML: {error}. Text needs straight quotes, paths need "
                "forward slashes, true and false are in lower case, and no space may be a "
                "non-breaking one"
            ) from None

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def place(self, key: str) -> str:
        return f"{self.file}: {self._full(key)}"

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self.place(key)} {complaint}")

    def allow(self, keys: Collection[str]) -> "Table":
        for key in self.values:
            if key not in keys:
                lowered = {known.lower(): known for known in keys}
                near = [lowered[name] for name in get_close_matches(key.lower(), lowered, n=1)]
                hint = (
                    f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(keys)}"
                )
                raise self.error(key, f"is not a known key; {hint}")
        return self

    def table(self, key: str, keys: Collection[str] | None) -> "Table":
        """An absent table is an empty one. Without `keys`, they are the user's to choose."""
        wanted = f"a table, written [{self._full(key)}]"
        values = self._get(key, {}, wanted, lambda v: isinstance(v, dict))
        return Table(values, self.file, self._full(key)).allow(values if keys is None else keys)

    def tables(self, key: str, keys: Collection[str] | None) -> list["Table"]:
        """One [key] table, or several [[key]] tables."""
        each = self.values.get(key)
        if not (isinstance(each, list) and each and all(isinstance(v, dict) for v in each)):
            return [self.table(key, keys)]
        return [Table(v, self.file, f"{key}[{i}]").allow(keys or v) for i, v in enumerate(each)]

    def text(self, key: str, wanted: str) -> str:
        return str(self._get(key, None, f"{wanted}, in quotes", lambda v: isinstance(v, str)))

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self._get(key, default, "true or false", lambda v: isinstance(v, bool)))

    def whole(self, key: str, least: int, default: int | None = None) -> int:
        wanted = f"a whole number, {least} or more"
        return int(self._get(key, default, wanted, lambda v: is_whole(v, least)))

    def positive(self, key: str, default: float | None = None) -> float:
        wanted = "a number above zero"
        return float(self._get(key, default, wanted, is_positive))

    def non_negative(self, key: str, default: float | None = None) -> float:
        wanted = "a number, zero or more"
        return float(self._get(key, default, wanted, is_non_negative))

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        wanted = " or ".join(f'"{choice}"' for choice in dict.fromkeys(choices))
        return str(self._get(key, choices[0], wanted, lambda v: is_choice(v, choices)))

    def per_axis(
        self, key: str, axes: int, default: object, wanted: str, valid: Callable[[float], bool]
    ) -> Array:
        """One number for all axes, or a list with one for each."""
        fits = partial(is_per_axis, axes=axes, valid=valid)
        wanted += f", or a list of {axes}" if axes > 1 else ""
        return np.full(axes, self._get(key, default, wanted, fits), dtype=np.float64)

    def ranges(self, key: str, axes: int, default: Array | None) -> Array:
        """`(axes, 2)`, from one [least, largest] for all axes or a list with one for each."""

        def is_range(pair: Any) -> bool:
            numbers = isinstance(pair, list) and len(pair) == 2 and all(map(is_number, pair))
            return bool(numbers and pair[0] < pair[1])

        def fits(value: Any) -> bool:
            each = isinstance(value, list) and len(value) == axes and all(map(is_range, value))
            return each or is_range(value)

        wanted = "[least, largest], with inf for no end" + (f", or {axes} such" if axes > 1 else "")
        return np.full((axes, 2), self._get(key, default, wanted, fits), dtype=np.float64)

    def read_each(self, key: str, reader: Callable[[Path], T]) -> list[T]:
        """The files of a list that is not empty."""
        wanted = "a list of file names, with at least one"
        names = self._get(key, None, wanted, lambda v: isinstance(v, list) and bool(v))
        return [Table({key: name}, self.file, self._name).read(key, reader) for name in names]

    def read(self, key: str, reader: Callable[[Path], T]) -> T:
        """The file that `key` names, relative to this one."""
        path = self.file.parent / self.text(key, "the name of a file")
        try:
            return reader(path)
        except InputError as error:
            raise InputError(f"{self.place(key)}: {error}") from None

    def named_files(self) -> Iterator[Path]:
        """Every text in it, at any depth, as the file that it would name."""
        waiting: list[object] = [self.values]
        while waiting:
            value = waiting.pop()
            if isinstance(value, str):
                yield located(self.file.parent / value)[0]
            elif isinstance(value, dict | list):
                waiting += value.values() if isinstance(value, dict) else value

    def _get(self, key: str, default: object, wanted: str, valid: Callable[[Any], bool]) -> Any:
        if key not in self.values:
            if default is None:
                raise self.error(key, f"is missing; give {wanted}")
            return default
        if not valid(self.values[key]):
            raise self.error(key, f"must be {wanted}, but is {self.values[key]!r:.60}")
        return self.values[key]

    def _full(self, key: str) -> str:
        return f"{self._name}.{key}" if self._name else key
