"""The XML of an ESI file (ETG.2000): the document, the files that it names, and its literals."""

import os
import re
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.raw import MAX_TEXT_BYTES, read_bytes, read_text

FIX = "use the ESI file (.xml) for EtherCAT from the drive's vendor"
_NOT_ESI = (
    (rb"\Z", f"is empty; {FIX}"),
    (rb"PK\x03\x04", "is a ZIP archive; unpack it, and name the .xml file in it"),
    (rb"(?=<).*?<html", "is a web page; download the raw file instead"),
    (rb"(?!<).*?\[(File|Device)Info\]", f"is an EDS file, which describes a CANopen device; {FIX}"),
    (rb"(?!<)", f"is not XML; {FIX}"),
)
_ENGLISH = 9  # the low ten bits of a Windows locale id
_MAX_NAME = 100


def read_document(path: Path) -> Element:
    """The root element, without namespaces."""
    with suppress(OSError):
        if "\0" in str(path):
            raise InputError(f"cannot read {str(path)!r}; check its name")
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} holds more than {MAX_TEXT_BYTES // 2**20} MiB; {FIX}")
    data = read_bytes(path, MAX_TEXT_BYTES)
    narrow = data.replace(b"\0", b"")  # so that the patterns match UTF-16 too
    head = narrow.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")[:4096]
    for pattern, cause in _NOT_ESI:
        if re.match(pattern, head, re.I | re.S):
            raise InputError(f"{path} {cause}")
    if b"<!DOCTYPE" in narrow:  # its entities could expand without bound
        raise InputError(f"{path} has a DOCTYPE, which ESI files do not use; remove it, or {FIX}")
    try:
        root = _parsed(data, path)
    except ParseError as error:
        raise InputError(
            f"{path} is not valid XML ({error}); correct it, or get a new copy from the vendor"
        ) from None
    for element in root.iter():
        if "}" in element.tag:
            element.tag = element.tag.rpartition("}")[2]
    return root


def _parsed(data: bytes, path: Path) -> Element:
    try:
        return fromstring(data)
    except (ParseError, ValueError, LookupError):
        # The parser lacks GB2312 and Shift JIS, and editors leave a wrong encoding declared.
        # Only names suffer from reading these as UTF-8. A pipe cannot be read again.
        text = read_text(path) if path.is_file() else data.decode(errors="replace")
        return fromstring(text.lstrip())


class References:
    """The files that an ESI file names. Each is read once, and none outside the file's folder."""

    def __init__(self, path: Path) -> None:
        self._folder = Path(os.path.realpath(path.parent))
        self._read: dict[str, Element | str] = {}

    def root(self, name: str) -> Element:
        """Raises ValueError with the reason if the file cannot be used."""
        if name not in self._read:
            self._read[name] = self._load(name.strip().replace("\\", "/"))
        if isinstance(found := self._read[name], str):
            raise ValueError(f'"{printable(name)}" {found}')
        return found

    def _load(self, name: str) -> Element | str:
        path = Path(os.path.realpath(self._folder / name))
        if not path.is_relative_to(self._folder):
            return "is outside the folder of the ESI file"
        if not os.path.isfile(path):  # noqa: PTH113, as it does not raise on a long name
            return "is missing; copy it from the vendor's package"
        try:
            return read_document(path)
        except InputError:
            return "is not readable XML; get a new copy from the vendor"


def integer(text: str) -> int:
    """Decimal, or hexadecimal after #x. Some vendors write 0x."""
    match = re.fullmatch(r"([+-]?)(?:[#0]x([0-9a-f]{1,32})|([0-9]{1,40}))", text.strip().lower())
    if not match:
        raise ValueError(text)
    return int(match[1] + (match[2] or match[3]), 16 if match[2] else 10)


def text_of(element: Element, key: str) -> str:
    """The text of a child, or of an attribute if `key` starts with "@". Empty if it is absent."""
    return (element.get(key[1:], "") if key[0] == "@" else element.findtext(key, "")).strip()


def number(element: Element, key: str, bits: int, default: int | None = None) -> int:
    """An unsigned number of at most `bits` bits. Raises ValueError with the reason."""
    label = key.lstrip("@")
    if not (text := text_of(element, key)):
        if default is None:
            raise ValueError(f"it has no {label}")
        return default
    with suppress(ValueError):
        # The schema's numbers are signed, so one with bit 31 set may be written as negative.
        if (-(1 << 31) if bits == 32 else 0) <= (value := integer(text)) < 1 << bits:
            return value % (1 << bits)
    raise ValueError(f"its {label} {text[:40]!r} is not valid")


def flag(element: Element | None, attribute: str) -> bool:
    return element is not None and element.get(attribute, "").strip().lower() in ("1", "true")


def name_of(element: Element) -> str:
    """Its English name, or else its first."""

    def is_foreign(name: Element) -> bool:
        with suppress(ValueError):
            return number(name, "@LcId", 32, _ENGLISH) & 0x3FF != _ENGLISH
        return True

    names = (printable(name.text or "") for name in sorted(element.findall("Name"), key=is_foreign))
    return next(filter(None, names), "")


def printable(text: str) -> str:
    """On one line, and safe to show in a terminal."""
    kept = (c for c in " ".join(text.split())[:_MAX_NAME] if c.isprintable() and c != "\ufffd")
    return " ".join("".join(kept).split())
