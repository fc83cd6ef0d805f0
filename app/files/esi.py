"""The descriptions of EtherCAT devices from an ESI file (ETG.2000).

A device's objects are those that it would serve by SDO. The file spreads them over its dictionary,
its PDOs and its modules, and may leave out any of the three.
"""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.esi_dictionary import Objects, read_dictionary
from sparse_ilc.files.esi_modules import Modules
from sparse_ilc.files.esi_pdos import read_pdos, with_pdos
from sparse_ilc.files.esi_xml import (
    FIX,
    References,
    name_of,
    number,
    printable,
    read_document,
    text_of,
)
from sparse_ilc.plant_sim.rigs.description import (
    DeviceDescription,
    ObjectDescription,
    SlaveDescription,
    SyncManagerDescription,
)

_MAIN_FILE = "name the ESI file that refers to it, which is often one folder up"
_OTHER_ROOTS = {
    "EtherCATConfig": f"is an ENI file, which describes a whole network; {FIX}",
    "EtherCATModule": f"describes only modules, and no device; {_MAIN_FILE}",
    "EtherCATDict": f"holds only a dictionary, and no device; {_MAIN_FILE}",
}
_IDENTITY, _STATUSWORD, _SECOND_STATUSWORD = 0x1018, (0x6041, 0), (0x6841, 0)
_MODES = {
    (0x6060, 0): ObjectDescription(1, signed=True, mappable=True),
    (0x6061, 0): ObjectDescription(1, signed=True, writable=False, mappable=True),
}
_MAX_LISTED = 5
_MAX_OBJECTS = 2_000_000  # in all; many devices can share one large dictionary


def read_esi(path: Path) -> list[DeviceDescription]:
    """Every device, in the file's order. What is not understood is left out, with a note."""
    root = read_document(path)
    if root.tag not in ("EtherCATInfo", "EtherCATInfoList"):  # `ethercat xml` writes such a list
        other = f"is XML with the root <{printable(root.tag)}>, and not an ESI file; {FIX}"
        raise InputError(f"{path} {_OTHER_ROOTS.get(root.tag, other)}")
    references, devices, total = References(path), [], 0
    for info in root.findall("EtherCATInfo") or [root]:
        reader = _Reader(path, info, references)
        for element in info.iterfind("Descriptions/Devices/Device"):
            devices.append(reader.device(element))
            if (total := total + len(devices[-1].objects)) > _MAX_OBJECTS:
                raise InputError(
                    f"{path} describes more than {_MAX_OBJECTS} objects; "
                    "remove the devices that you do not use"
                )
    if not devices and root.find(".//Modules/Module") is not None:
        raise InputError(f"{path} {_OTHER_ROOTS['EtherCATModule']}")
    if not devices:
        raise InputError(f"{path} describes no device; {FIX}")
    return devices


class _Reader:
    def __init__(self, path: Path, root: Element, references: References) -> None:
        self._stem, self._vendor = printable(path.stem), _child(root, "Vendor")
        self._references = references
        self._modules = Modules(root, references)
        self._dictionaries: dict[Element, tuple[Objects, list[str]]] = {}

    def device(self, device: Element) -> DeviceDescription:
        notes: list[str] = []
        defects: list[str] = []  # of single objects, of which there may be thousands
        modules = self._modules.of_first_slot(device, notes)
        active, spare = [device, *modules[:1]], modules[1:]
        dictionary: Objects = {}
        for owner in (*active, *spare):
            dictionary = self._dictionary(owner, notes, defects) | dictionary
        slave = self._slave(device, bool(dictionary), notes)
        for sub, value in enumerate((slave.vendor_id, slave.product_code, slave.revision), 1):
            if (kind := dictionary.get((_IDENTITY, sub))) and kind.size == 4:
                dictionary[_IDENTITY, sub] = replace(kind, value=value)  # often a placeholder

        pdos = [pdo for owner in active for pdo in read_pdos(owner, defects)]
        pdos.sort(key=lambda pdo: pdo.sync_manager is None)  # an assigned one wins its index
        pdos += [replace(pdo, sync_manager=None) for m in spare for pdo in read_pdos(m, defects)]
        objects = with_pdos(dictionary, pdos, coe := device.find("Mailbox/CoE"))
        if coe is None:
            notes.append("the file does not say that the device supports CoE")
        if not dictionary:
            notes.append("the file has no dictionary, so only the objects of its PDOs are known")
            objects = _MODES | objects if _STATUSWORD in objects else objects
        notes += _axis_notes(device, objects) + _init_notes(active, defects)

        defects = list(dict.fromkeys(defects))
        if len(defects) > _MAX_LISTED:
            defects[_MAX_LISTED - 1 :] = [
                f"{len(defects) - _MAX_LISTED + 1} more defects are ignored"
            ]
        notes = list(dict.fromkeys(notes + defects))
        return DeviceDescription(self._name(device), objects, notes=tuple(notes), slave=slave)

    def _name(self, device: Element) -> str:
        vendor = name_of(self._vendor)
        product = name_of(device) or printable(text_of(device, "Type"))
        if product.lower().startswith(vendor.lower()):
            return product or self._stem
        return f"{vendor} {product}".strip()

    def _dictionary(self, owner: Element, notes: list[str], defects: list[str]) -> Objects:
        elements = owner.findall("Profile/Dictionary")
        for name in owner.iterfind("Profile/DictionaryFile"):
            try:
                found = list(self._references.root(name.text or "").iter("Dictionary"))
            except ValueError as error:
                notes.append(f"the dictionary file {error}")
                continue
            if not found:
                notes.append(f'the file "{printable(name.text or "")}" holds no dictionary')
            elements += found[:1]
        objects: Objects = {}
        for element in dict.fromkeys(elements):
            if element not in self._dictionaries:
                own: list[str] = []
                self._dictionaries[element] = read_dictionary(element, own), own
            objects = self._dictionaries[element][0] | objects
            defects += self._dictionaries[element][1]
        return objects

    def _slave(self, device: Element, has_dictionary: bool, notes: list[str]) -> SlaveDescription:
        def read(label: str, element: Element, key: str, bits: int, default: int | None) -> int:
            try:
                return number(element, key, bits, default)
            except ValueError as error:
                notes.append(f"0 is assumed for {label}: {error}")
                return 0

        managers = tuple(
            SyncManagerDescription(
                read(f"the address of SyncManager {place}", sm, "@StartAddress", 16, None),
                read(f"the size of SyncManager {place}", sm, "@DefaultSize", 16, 0),
                read(f"the control byte of SyncManager {place}", sm, "@ControlByte", 8, None),
            )
            for place, sm in enumerate(device.iterfind("Sm"))
        )
        modes = device.iterfind("Dc/OpMode")
        activations = (read("a mode of the clock", m, "AssignActivate", 16, 0) for m in modes)
        return SlaveDescription(
            vendor_id=read("the vendor", self._vendor, "Id", 32, None),
            product_code=read("the product", _child(device, "Type"), "@ProductCode", 32, None),
            revision=read("the revision", _child(device, "Type"), "@RevisionNo", 32, 0),
            sync_managers=managers,
            assign_activate=next(filter(None, activations), 0),
            has_dictionary=has_dictionary,
        )


def _child(element: Element, tag: str) -> Element:
    return Element(tag) if (child := element.find(tag)) is None else child


def _axis_notes(device: Element, objects: Objects) -> list[str]:
    if (slots := len(device.findall("Slots/Slot"))) > 1:
        return [f"the device has {slots} slots for axes or modules; only the first is described"]
    if _STATUSWORD in objects and _SECOND_STATUSWORD in objects:
        return ["the device has several axes; only the first is described"]
    return []


def _init_notes(owners: list[Element], defects: list[str]) -> list[str]:
    indices = set()
    for command in (c for owner in owners for c in owner.iterfind("Mailbox/CoE/InitCmd")):
        try:
            indices.add(number(command, "Index", 16))
        except ValueError as error:
            defects.append(f"an InitCmd is left out: {error}")
    listed = ", ".join(f"0x{index:04X}" for index in sorted(indices))
    return [f"the driver does not send the file's InitCmds, which write {listed}"] if listed else []
