"""The modules of a modular device (ETG.5001). A drive has a slot per axis and a module per mode.

The indices of a module are those that it has in the first slot, so they need no offset.
"""

from contextlib import suppress
from functools import cached_property
from xml.etree.ElementTree import Element

from sparse_ilc.files.esi_xml import References, flag, integer, name_of, text_of


class Modules:
    """Those of an ESI file, and of the files that it names in <InfoReference>."""

    def __init__(self, root: Element, references: References) -> None:
        self._root, self._references = root, references
        self._unread: list[str] = []

    def of_first_slot(self, device: Element, notes: list[str]) -> list[Element]:
        """The default module comes first."""
        if (slot := device.find("Slots/Slot")) is None:
            return []
        idents = sorted(slot.findall("ModuleIdent"), key=lambda ident: not flag(ident, "Default"))
        wanted = dict.fromkeys(_ident(ident.text or "") for ident in idents)
        classes = {text_of(element, "Class") for element in slot.iterfind("ModuleClass")}
        found = [self._by_ident[ident] for ident in wanted if ident in self._by_ident]
        if lacking := len(wanted) - len(found):
            notes.append(f"the file does not describe {lacking} of the first slot's modules")
        if classes:
            found += [
                module
                for ident, module in self._by_ident.items()
                if ident not in wanted and _type(module, "@ModuleClass") in classes
            ]
        if lacking or not found:
            notes += self._unread
        if found:
            name = name_of(found[0]) or "without a name"
            notes.append(f'the device is modular; the PDOs of its module "{name}" are assigned')
        return found

    @cached_property
    def _by_ident(self) -> dict[int | None, Element]:
        modules = list(self._root.iterfind("Descriptions/Modules/Module"))
        for reference in self._root.iterfind("InfoReference"):
            try:
                modules += self._references.root(reference.text or "").findall(".//Modules/Module")
            except ValueError as error:
                self._unread.append(f"the module file {error}")
        found: dict[int | None, Element] = {}
        for module in modules:
            if (ident := _ident(_type(module, "@ModuleIdent"))) is not None:
                found.setdefault(ident, module)
        return found


def _type(module: Element, attribute: str) -> str:
    return "" if (element := module.find("Type")) is None else text_of(element, attribute)


def _ident(text: str) -> int | None:
    with suppress(ValueError):
        return integer(text) % (1 << 32)
    return None
