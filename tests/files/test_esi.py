"""Whole ESI files: their devices, modules and encodings, and the files that are refused."""

import random
import re

import pytest

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.esi import read_esi
from sparse_ilc.plant_sim.rigs.description import SlaveDescription, SyncManagerDescription
from sparse_ilc.plant_sim.rigs.drive_types import generic_drive
from support.esi import device, drive_device, drive_esi, esi, pdo, profile, tags, variable

COE = '<Mailbox><CoE PdoAssign="1"/></Mailbox>'
DRIVE = drive_esi()
MODULES = "".join(
    tags(Module=f'<Type ModuleIdent="#x{ident}" ModuleClass="axis"/><Name>{name}</Name>{body}')
    for ident, name, body in [
        (10, "csp", pdo(0x1600, [0x607A0020], 'Sm="2"') + pdo(0x1A00, [0x60640020], 'Sm="3"')),
        (20, "cst", pdo(0x1601, [0x60710010], 'Sm="2"') + pdo(0x1A00, [0x60770010], 'Sm="3"')),
        (30, "other", profile(variable(0x6072, "UINT", DefaultValue=7))),
    ]
)
SLOT = tags(
    Slot='<ModuleIdent>#x10</ModuleIdent><ModuleIdent Default="1">32</ModuleIdent>'
    "<ModuleIdent>#x30</ModuleIdent>"
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "drive.xml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_esi(path)

    return read


def test_a_drive_is_read_completely(read):
    (drive,) = read(DRIVE)
    layout = [(0x1000, 128, 0x26), (0x1080, 128, 0x22), (0x1100, 6, 0x64), (0x1400, 6, 0x20)]
    managers = tuple(SyncManagerDescription(*row) for row in layout)
    assert (drive.name, drive.notes) == ("Acme Servo 1", ())
    assert drive.slave == SlaveDescription(0x0ACE, 0x1001, 0x10002, managers, 0x300)
    assert [drive.objects[0x1018, sub].value for sub in range(4)] == [4, 0x0ACE, 0x1001, 0x10002]
    for key, kind in generic_drive().objects.items():
        assert key[0] < 0x6000 or drive.objects[key] == kind


def test_a_drive_without_clock_or_watchdog(read):
    slave = read(drive_esi(dc=False, watchdog=False))[0].slave
    assert (slave.assign_activate, slave.sync_managers[2].control) == (0, 0x24)


def test_every_device_is_listed_in_order(read):
    assert [d.slave.product_code for d in read(drive_esi(devices=2))] == [0x1001, 0x1002]
    coupler, drive = read(esi(device(name="Coupler"), drive_device()))
    assert (coupler.name, coupler.objects, drive.name) == ("Acme Coupler", {}, "Acme Servo 1")
    assert "the file does not say that the device supports CoE" in coupler.notes


def test_a_list_of_files_keeps_each_vendor(read):
    one = esi(device()).partition("\n")[2]
    devices = read(tags(EtherCATInfoList=one + one.replace("#xACE", "7")))
    assert [d.slave.vendor_id for d in devices] == [0xACE, 7]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ('<Name LcId="1031">Antrieb</Name><Name LcId="2057">Drive</Name>', "Acme Drive"),
        ('<Name LcId="x">Antrieb</Name><Name LcId="1033"/>', "Acme Antrieb"),
        ("<Name><![CDATA[ACME a\n\tb\u009b\u202ec]]></Name>", "ACME a bc"),
        ("", "Acme S1"),
    ],
)
def test_the_name_is_english_and_printable(read, names, expected):
    assert read(esi(device(names, name=None)))[0].name == expected


@pytest.mark.parametrize(
    ("declared", "actual", "name", "expected"),
    [
        ("ISO8859-1", "latin-1", "Für", "Für"),
        ("utf-8", "utf-8-sig", "Für", "Für"),
        ("utf-16", "utf-16", "Für", "Für"),
        ("utf-8", "utf-16", "Für", "Für"),
        ("utf-16", "utf-8", "Für", "Für"),
        ("utf-8", "latin-1", "Für", "Fr"),
        ("GB2312", "gb2312", "S7 伺服", "S7"),
        ("ANSI", "ascii", "S7", "S7"),
    ],
)
def test_encodings(read, declared, actual, name, expected):
    text = esi(device(name=name)).replace("utf-8", declared)
    (found,) = read(text.encode(actual))
    assert (found.name.isprintable(), found.slave.product_code) == (True, 0x1001)
    assert found.name.startswith(f"Acme {expected}")


def test_a_namespace_and_leading_blank_lines_change_nothing(read):
    changed = "\n\n" + DRIVE.replace("<EtherCATInfo>", '<EtherCATInfo xmlns="urn:x">')
    assert read(changed) == read(DRIVE)


def test_defects_of_a_device_are_notes(read):
    text = DRIVE.replace('"#x1001"', '"S1"').replace('StartAddress="#x1080"', "")
    (drive,) = read(text.replace("#xACE", "-2"))
    assert (drive.slave.vendor_id, drive.slave.product_code) == (0xFFFFFFFE, 0)
    assert drive.notes == (
        "0 is assumed for the address of SyncManager 1: it has no StartAddress",
        "0 is assumed for the product: its ProductCode 'S1' is not valid",
    )


def test_init_commands_and_further_axes_are_noted(read):
    commands = "".join(tags(InitCmd=tags(Index=i)) for i in ("#x60C2", "#x6060", "#x60c2"))
    axes = profile(variable(0x6041, "UINT") + variable(0x6841, "UINT"))
    assert read(esi(device(axes + tags(Mailbox=tags(CoE=commands)))))[0].notes == (
        "the device has several axes; only the first is described",
        "the driver does not send the file's InitCmds, which write 0x6060, 0x60C2",
    )


@pytest.mark.parametrize("apart", [False, True])
def test_the_default_module_of_the_first_slot_is_assigned(read, tmp_path, apart):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/m.xml").write_text(tags(EtherCATModule=tags(Modules=MODULES)))
    where = {"reference": "parts\\m.xml"} if apart else {"modules": MODULES}
    (drive,) = read(esi(device(COE + tags(Slots=SLOT * 2)), **where))
    expected = {
        (0x1C12, 0): 1,
        (0x1C12, 1): 0x1601,
        (0x1C13, 0): 1,
        (0x1600, 1): 0x607A0020,
        (0x1A00, 1): 0x60770010,
        (0x6072, 0): 7,
    }
    assert {key: drive.objects[key].value for key in expected} == expected
    assert drive.notes == (
        'the device is modular; the PDOs of its module "cst" are assigned',
        "the device has 2 slots for axes or modules; only the first is described",
    )


def test_a_slot_may_name_a_class_of_modules(read):
    slots = tags(Slots=tags(Slot=tags(ModuleClass=tags(Class="axis"))))
    assert read(esi(device(slots), modules=MODULES))[0].objects[0x1C12, 1].value == 0x1600


def test_missing_modules_are_noted(read):
    assert read(esi(device(COE + tags(Slots=SLOT)), reference="m.xml"))[0].notes[:2] == (
        "the file does not describe 3 of the first slot's modules",
        'the module file "m.xml" is missing; copy it from the vendor\'s package',
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("sub\\..\\d.xml", None),
        ("../d.xml", "is outside the folder"),
        ("link.xml", "is outside the folder"),
        ("x" * 300, "is missing"),
        ("bad.xml", "is not readable XML"),
        ("drive.xml", "holds no dictionary"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_dictionary_file_is_read_only_within_the_folder(tmp_path, name, cause):
    (folder := tmp_path / "esi").mkdir()
    for place in (tmp_path, folder):
        (place / "d.xml").write_text(tags(EtherCATDict=profile(variable(0x6072, "UINT"))))
    (folder / "link.xml").symlink_to(tmp_path / "d.xml")
    (folder / "bad.xml").write_text("<")
    (folder / "drive.xml").write_text(esi(device(COE + tags(Profile=tags(DictionaryFile=name)))))
    (drive,) = read_esi(folder / "drive.xml")
    assert drive.slave.has_dictionary == ((0x6072, 0) in drive.objects) == (cause is None)
    assert cause in drive.notes[0] if cause else not drive.notes


DOCTYPE = '<!DOCTYPE a [<!ENTITY b "c">]><EtherCATInfo>&b;</EtherCATInfo>'
REFUSED = {
    "is empty": " \n",
    "is not XML": b"\x89PNG\0\1",
    "is a ZIP archive; unpack": b"PK\3\4\0",
    "is a web page": "<!DOCTYPE html><html>",
    "is an EDS file": "[FileInfo]\n",
    "is a Git LFS pointer": "version https://git-lfs",
    r"is not valid XML \(.*line": DRIVE[:900],
    "has a DOCTYPE": DOCTYPE,
    "has a DOCTYPE, which": DOCTYPE.encode("utf-16"),
    "root <svg>, and not an ESI file": "<svg/>",
    "is an ENI file": "<EtherCATConfig/>",
    "describes only modules": "<EtherCATModule/>",
    "describes only modules, and": esi(modules=MODULES),
    "holds only a dictionary": "<EtherCATDict/>",
    "describes no device": esi(),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_other_files_are_refused_with_cause_and_fix(read, cause):
    with pytest.raises(InputError, match=rf"drive\.xml .*{cause}") as refusal:
        read(REFUSED[cause])
    assert "; " in str(refusal.value)


def test_a_missing_or_huge_file_is_refused(tmp_path, read, monkeypatch):
    for path in (tmp_path / "absent.xml", tmp_path, tmp_path / "a\0b"):
        with pytest.raises(InputError, match="cannot read"):
            read_esi(path)
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(65 * 2**20)
    with pytest.raises(InputError, match="more than 64 MiB; use the ESI file"):
        read_esi(tmp_path / "huge.xml")
    monkeypatch.setattr("sparse_ilc.files.esi._MAX_OBJECTS", 150)
    with pytest.raises(InputError, match="more than 150 objects"):
        read(drive_esi(devices=2))


def test_wrong_values_anywhere_give_only_notes(read):
    text = esi(drive_device(), device(tags(Slots=SLOT)), modules=MODULES).partition("\n")[2]
    parts = re.split(r'((?<=>)[^<>\n]+(?=<)|(?<==")[^"]*)', text)
    wrong = ["", "-1", "0", "#x", "9" * 5000, "#xFFFFFFFFFF", "²", "DT1018", "STRING(1)", "REAL"]
    chance = random.Random(0)
    for _ in range(30):
        changed = (
            chance.choice(wrong) if place % 2 and chance.random() < 0.1 else part
            for place, part in enumerate(parts)
        )
        assert len(read("".join(changed))) == 2
