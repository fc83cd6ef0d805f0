"""The objects of an ESI file: those of its dictionary, and those that its PDOs imply."""

import pytest

from sparse_ilc.files.esi import read_esi
from sparse_ilc.plant_sim.rigs.description import ObjectDescription as Kind
from support.esi import PDOS, device, drive_esi, esi, pdo, profile, tags, variable

COE = '<Mailbox><CoE PdoAssign="true" PdoConfig="true"/></Mailbox>'


@pytest.fixture
def read(tmp_path):
    def read(text):
        whole = text if text.startswith("<?xml") else esi(device(text + COE))
        (tmp_path / "drive.xml").write_text(whole)
        return read_esi(tmp_path / "drive.xml")[0]

    return read


def item(sub, name, type_name, access=None):
    return tags(SubItem=tags(SubIdx=sub, Name=name, Type=type_name, Flags=tags(Access=access)))


def record(index, type_name, defaults):
    values = (tags(SubItem=tags(Name=n, Info=tags(DefaultData=data))) for n, data in defaults)
    body = tags(Index=index, Type=type_name, Info="".join(values), Flags=tags(Access="rw"))
    return tags(Object=body)


def array_type(name, base, elements):
    bounds = tags(LBound=1, Elements=elements)
    items = item(0, "SubIndex 000", "USINT", "ro") + item(None, "Elements", f"{name}ARR")
    elements = tags(Name=f"{name}ARR", BaseType=base, ArrayInfo=bounds)
    return tags(DataType=elements) + tags(DataType=tags(Name=name) + items)


def values(drive, index):
    return [kind.value for key, kind in sorted(drive.objects.items()) if key[0] == index]


@pytest.mark.parametrize(
    ("type_name", "fields", "expected"),
    [
        ("UDINT", {"DefaultData": "92010200"}, Kind(4, 0x00020192)),
        ("UDINT", {"DefaultData": "e803"}, Kind(4, 1000)),
        ("UINT", {"DefaultValue": "#x1234"}, Kind(2, 0x1234)),
        ("UINT", {"DefaultValue": "010"}, Kind(2, 10)),
        ("UINT", {"DefaultValue": "-1"}, Kind(2, 0xFFFF)),
        ("SINT", {"DefaultData": "FD"}, Kind(1, -3, signed=True)),
        ("SINT", {"DefaultData": "FDFFFFFF"}, Kind(1, -3, signed=True)),
        ("INT", {"DefaultValue": "#xFFFFFFFE"}, Kind(2, -2, signed=True)),
        ("INT24", {"DefaultValue": "-5"}, Kind(3, -5, signed=True)),
        (
            "INT",
            {"MinValue": "#x8000", "MaxData": "1000"},
            Kind(2, None, True, low=-32768, high=16),
        ),
        ("UINT", {"MinValue": 0, "MaxValue": 0}, Kind(2)),
        ("UINT", {"MinValue": 2, "MaxValue": 1}, Kind(2)),
        ("BOOL", {"DefaultData": "1"}, Kind(1, 1)),
        ("REAL", {"DefaultValue": "1.5", "MaxValue": "2"}, Kind(4, 0x3FC00000)),
        ("REAL", {"DefaultData": "0000C03F"}, Kind(4, 0x3FC00000)),
        ("STRING(4)", {"DefaultData": "61620000"}, Kind(0, b"ab")),
        ("STRING(2)", {"DefaultString": "ab"}, Kind(0, b"ab")),
        ("ARRAY [0..1] OF BYTE", {"DefaultData": "0100"}, Kind(0, b"\1\0")),
        ("Choice", {"DefaultData": "FFFF"}, Kind(2, -1, signed=True)),
        ("UINT", {"access": "wo", "mapping": "r"}, Kind(2, readable=False, mappable=True)),
        ("UINT", {"access": None, "mapping": "TR"}, Kind(2, writable=False, mappable=True)),
    ],
)
def test_a_variable(read, type_name, fields, expected):
    choice = tags(DataType=tags(Name="Choice", BaseType="INT", BitSize=16))
    drive = read(profile(variable(0x2000, type_name, **fields), choice))
    assert (drive.objects, drive.notes) == ({(0x2000, 0): expected}, ())


def test_the_values_of_a_record_are_found_by_name(read):
    items = item(0, "n", "USINT", "ro") + item(1, "a", "INT") + item(2, "b", "UINT", "ro")
    types = tags(DataType=tags(Name="DT") + items + item(5, "c", "USINT"))
    drive = read(profile(record("#x2000", "DT", [("c", "07"), ("a", "FEFF")]), types))
    assert drive.objects == {
        (0x2000, 0): Kind(1, 5, writable=False),
        (0x2000, 1): Kind(2, -2, signed=True),
        (0x2000, 2): Kind(2, writable=False),
        (0x2000, 5): Kind(1, 7),
    }


@pytest.mark.parametrize(
    ("defaults", "expected"),
    [
        ([("Count", "02"), ("x", "0A00"), ("x", "0B00")], [2, 10, 11, None]),
        ([("SubIndex 002", "0B00"), ("SubIndex 009", "0100")], [3, None, 11, None]),
    ],
)
def test_the_values_of_an_array_are_found_by_number_or_order(read, defaults, expected):
    drive = read(profile(record("#x2000", "DT", defaults), array_type("DT", "UINT", 3)))
    assert values(drive, 0x2000) == expected


@pytest.mark.parametrize(
    ("broken", "note"),
    [
        (variable(0x2001, "DT9"), "object 0x2001:00 is left out: its Type 'DT9' is unknown"),
        (variable(0x2001, "Loop"), "object 0x2001:00 is left out: its Type 'LOOP' is unknown"),
        (variable(0x2001, "INT", "x"), "object 0x2001:00 is left out: its Access 'x' is not valid"),
        (variable(0x12345, "INT"), "an object is left out: its Index '#x12345' is not valid"),
        (
            variable(0x2000, "INT"),
            "object 0x2000 is described twice; the first description is used",
        ),
    ],
    ids=range(5),
)
def test_a_broken_object_is_left_out(read, broken, note):
    loop = tags(DataType=tags(Name="Loop", BaseType="Loop"))
    drive = read(profile(variable(0x2000, "USINT") + broken, loop))
    assert (drive.objects, drive.notes) == ({(0x2000, 0): Kind(1)}, (note,))


def test_a_wrong_value_does_not_cost_the_object_and_few_are_listed(read):
    drive = read(
        profile("".join(variable(0x2000 + n, "USINT", DefaultValue=256) for n in range(9)))
    )
    assert list(drive.objects.values()) == [Kind(1)] * 9
    assert drive.notes[3:] == (
        "a value of object 0x2003:00 is ignored: its DefaultValue '256' is not valid",
        "5 more defects are ignored",
    )


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("assignment", [False, True])
def test_mappings_and_assignments(read, fixed, assignment):
    drive = read(drive_esi(fixed=fixed, assignment=assignment))
    lists = {index: (words, not fixed) for index, words in PDOS.items()}
    lists |= {0x1C12: ([0x1600], assignment), 0x1C13: ([0x1A00], assignment)}
    for index, (words, writable) in lists.items():
        assert values(drive, index) == [len(words), *words] + [0] * (8 - len(words)) * writable
        assert {kind.writable for key, kind in drive.objects.items() if key[0] == index} == {
            writable
        }


def test_the_pdos_win_over_the_dictionary_which_gives_the_slots(read):
    defaults = [("n", "02"), ("a", "0116"), ("b", "0216")]
    objects = record("#x1600", "DT", defaults) + record("#x1C12", "DT", defaults)
    pdos = pdo(0x1600, [0x60400010], 'Sm="2" Fixed="true"') + pdo(0x1601, [], 'Sm="4"')
    drive = read(profile(objects + variable(0x6040, "UINT"), array_type("DT", "UINT", 3)) + pdos)
    assert values(drive, 0x1600) == [1, 0x60400010, 0, 0]
    assert values(drive, 0x1C12) == [1, 0x1600, 0, 0]
    assert drive.objects[0x1600, 1] == Kind(4, 0x60400010, writable=False)
    assert drive.objects[0x1C12, 0] == Kind(1, 1, high=3)
    assert drive.objects[0x6040, 0] == Kind(2, mappable=True)


def test_without_pdos_the_dictionary_counts_but_the_flags_still_protect(read):
    objects = record("#x1600", "DT", []) + record("#x1C12", "DT", [("n", "01"), ("a", "0016")])
    drive = read(esi(device(profile(objects, array_type("DT", "UINT", 2)))))
    assert values(drive, 0x1C12) == [1, 0x1600, 0]
    assert not any(kind.writable for kind in drive.objects.values())


def test_without_a_dictionary_the_objects_come_from_the_pdos(read):
    outputs, inputs = [0x607A0020, 0x70000201, 0x00000007], [0x60410010, 0x607A0020]
    drive = read(pdo(0x1600, outputs) + pdo(0x1A00, inputs))
    assert {key: kind for key, kind in drive.objects.items() if key[0] // 0x1000 != 1} == {
        (0x6041, 0): Kind(2, signed=True, writable=False, mappable=True),
        (0x6060, 0): Kind(1, signed=True, mappable=True),
        (0x6061, 0): Kind(1, signed=True, writable=False, mappable=True),
        (0x607A, 0): Kind(4, signed=True, mappable=True),
        (0x7000, 0): Kind(1, 2, writable=False),
        (0x7000, 2): Kind(1, mappable=True),
    }
    assert values(drive, 0x1600)[:4] == [3, *outputs]
    assert not drive.slave.has_dictionary
    assert drive.notes == ("the file has no dictionary, so only the objects of its PDOs are known",)
    assert (0x6060, 0) not in read(pdo(0x1600, outputs)).objects


def test_a_long_entry_continues_as_padding(read):
    drive = read(pdo(0x1A00, [0x20000001], 'Fixed="1"').replace("<BitLen>1<", "<BitLen>512<"))
    assert values(drive, 0x1A00) == [3, 0x200000F0, 240, 32]
    assert drive.objects[0x2000, 0] == Kind(0, bytes(64), writable=False, mappable=True)


def test_a_broken_pdo_is_left_out(read):
    broken = pdo(0x1601, [0x60400010], 'Sm="2"').replace("<BitLen>16</BitLen>", "")
    drive = read(broken + pdo(0x1600, [0x607A0020], 'Sm="2"') + pdo(0x1C12, []))
    assert values(drive, 0x1C12)[:2] == [1, 0x1600]
    assert drive.notes[1:] == (
        "RxPdo 0x1601 is left out: in an entry, it has no BitLen",
        "TxPdo 0x1C12 is left out: its Index is not that of a mapping object",
    )
