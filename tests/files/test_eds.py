import io
import logging
import zipfile

import pytest

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.eds import read_eds
from sparse_ilc.plant_sim.rigs.description import DeviceDescription, ObjectDescription

DRIVE = """\
[DeviceInfo]
VendorName=Acme
ProductName=Servo 1
BaudRate_1000=1
BaudRate_125=0x01
BaudRate_250=0
[Comments]
Lines=3
Line1=Für 40 °C
[DummyUsage]
Dummy0005=1
[OptionalObjects]
SupportedObjects=2
1=0x1400
2=0x6060
[1400]
ParameterName=RPDO 1
ObjectType=0x9
SubNumber=2
[1400sub0]
DataType=0x0005
AccessType=const
DefaultValue=1
[1400sub1]
DataType=0x0007
AccessType=rw
DefaultValue=$NODEID+0x200
[6060]
ParameterName=Mode
DataType=0x0002
AccessType=rww
DefaultValue=8
LowLimit=-1
HighLimit=10
PDOMapping=1
"""
DESCRIBED = DeviceDescription(
    "Acme Servo 1",
    {
        (0x1400, 0): ObjectDescription(1, 1, writable=False),
        (0x1400, 1): ObjectDescription(4, 0x200, adds_node_id=True),
        (0x6060, 0): ObjectDescription(1, 8, signed=True, mappable=True, low=-1, high=10),
    },
    (125_000, 1_000_000),
)


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "canopen")

    def device(content, name="drive.eds"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        description = read_eds(tmp_path / name)
        assert not caplog.records
        return description

    return device


@pytest.fixture
def variable(read):
    def described(data_type, *lines, access="rw"):
        device = read("\n".join([f"[2000]\nDataType={data_type}\nAccessType={access}", *lines]))
        assert device.notes == ()
        return device.objects[0x2000, 0]

    return described


SPELLINGS = {
    "plain": DRIVE,
    **{name: DRIVE.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "CR": DRIVE.replace("\n", "\r"),
    "CRLF": DRIVE.replace("\n", "\r\n"),
    "Ctrl-Z": DRIVE.rstrip() + "\x1a",
    "upper case": DRIVE.upper().replace("ACME", "Acme").replace("SERVO", "Servo"),
    "spaces": DRIVE.replace("=", " = ").replace("\n", "\t\n  ").replace("sub", " sub 0"),
    "comments": "title\n" + DRIVE.replace("\n", " ; remark\n;DataType=9\n"),
    "twice": DRIVE + DRIVE,
    "same number again": DRIVE + "DataType=2\nParameterName=Other\nDefaultValue=\n",
    "reversed": "".join(f"[{section}" for section in reversed(DRIVE.split("[")[1:])),
    "no parent": DRIVE.replace("[1400]", "[Other]"),
    "repeated number in a list": DRIVE.replace("2=0x6060", "1=0x6060"),
    "count without a type": DRIVE.replace("DataType=0x0005\n", ""),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_harmless_differences_change_nothing(read, spelling):
    assert read(SPELLINGS[spelling], "drive.txt") == DESCRIBED


@pytest.mark.parametrize(
    ("data_type", "text", "size", "value"),
    [
        (1, "1", 1, 1),
        (5, "", 1, None),
        (5, "-", 1, None),
        (5, "010", 1, 8),
        (5, "+7;days", 1, 7),
        (2, "0xFF", 1, -1),
        (3, "-0x10", 2, -16),
        (4, "0X80000000", 4, -(2**31)),
        (8, "-1.5", 4, 0xBFC00000),
        (8, "1e+0", 4, 0x3F800000),
        (8, "0x3F800000", 4, 0x3F800000),
        (0x11, "2", 8, 0x4000000000000000),
        (9, "Axis;1 = 100%", 0, b"Axis;1 = 100%"),
        (9, "$NODEID", 0, b"$NODEID"),
        (0xA, "01 a0FF", 0, b"\x01\xa0\xff"),
        (0xB, "µ", 0, b"\xb5\0"),
        (0xF, "", 0, None),
    ],
)
def test_values(variable, data_type, text, size, value):
    expected = ObjectDescription(size, value, signed=data_type in (2, 3, 4))
    assert variable(data_type, f"DefaultValue={text}") == expected


@pytest.mark.parametrize(
    ("size", "signed", "unsigned"),
    [(3, 0x10, 0x16), (5, 0x12, 0x18), (6, 0x13, 0x19), (7, 0x14, 0x1A), (8, 0x15, 0x1B)],
)
def test_wide_integers(variable, size, signed, unsigned):
    top = 256**size - 1
    lines = f"DefaultValue={top:#x}", f"LowLimit={top - 1:#x}"
    assert variable(signed, *lines) == ObjectDescription(size, -1, signed=True, low=-2)
    assert variable(unsigned, *lines) == ObjectDescription(size, top, low=top - 1)


@pytest.mark.parametrize(
    ("text", "value"), [("$NodeID + 0x180", 0x180), ("384+$nodeid", 0x180), ("$NODEID", 0)]
)
def test_the_node_id_is_left_to_be_added(read, text, value):
    device = read(DRIVE.replace("$NODEID+0x200", text) + "[DeviceComissioning]\nNodeID=5")
    assert device.objects[0x1400, 1] == ObjectDescription(4, value, adds_node_id=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0x205", ObjectDescription(4, 0x205, configured=True)),
        ("0", ObjectDescription(4, 0, configured=True)),
        ("$NODEID+0x300", ObjectDescription(4, 0x300, adds_node_id=True, configured=True)),
        ("", ObjectDescription(4, 0x200, adds_node_id=True)),
    ],
)
def test_a_parameter_value_wins(variable, text, expected):
    assert variable(7, f"ParameterValue={text}", "DefaultValue=$NODEID+0x200") == expected


@pytest.mark.parametrize(
    ("data_type", "low", "high", "expected"),
    [
        (3, "0x8000", "0x7FFF", (-32768, 32767)),
        (3, "2", "2", (2, 2)),
        (3, "0", "", (0, None)),
        (3, "0", "0", (None, None)),
        (2, "0x00", "0xFF", (None, None)),
        (6, "1", "65536", (1, None)),
        (7, "$NODEID+1", "$NODEID+1", (None, None)),
        (8, "-1.5", "1.5", (None, None)),
    ],
)
def test_limits(variable, data_type, low, high, expected):
    described = variable(data_type, f"LowLimit={low}", f"HighLimit={high}")
    assert (described.low, described.high) == expected


@pytest.mark.parametrize("access", ["ro", "wo", "RW", "rwr", "rww", "Const"])
def test_access_types(variable, access):
    described = variable(5, access=access)
    assert described.readable == (access != "wo")
    assert described.writable == (access not in ("ro", "Const"))


def test_types_that_the_file_defines(variable):
    assert variable(0x40, "[40]", "ObjectType=5", "DefaultValue=784") == ObjectDescription(0)
    ranged = variable(0xA0, "[A0]", "[A0sub1]", "DefaultValue=3")
    assert ranged == ObjectDescription(2, signed=True)


def test_an_object_supplies_what_its_variables_leave_out(read):
    device = read(
        "[2000]\nObjectType=2\n[2001]\nObjectType=8\nDataType=6\nAccessType=rw\n[2001subA]"
    )
    assert device.objects == {(0x2000, 0): ObjectDescription(0), (0x2001, 10): ObjectDescription(2)}
    assert device.name == "drive"


def test_a_compact_array(read):
    device = read(
        "[1016Value]\nNrOfEntries=1\n10=0x7F0064\n[1016Name]\nNrOfEntries=1\n3=Master\n"
        "[1016]\nObjectType=8\nDataType=7\nAccessType=rw\nDefaultValue=0\nCompactSubObj=10\n"
    )
    assert device.objects == {
        (0x1016, 0): ObjectDescription(1, 10, writable=False),
        **{(0x1016, sub): ObjectDescription(4, 0) for sub in range(1, 10)},
        (0x1016, 10): ObjectDescription(4, 0x7F0064, configured=True),
    }
    assert device.notes == ()


def test_compact_pdos_are_added_to_the_described_ones(read):
    compact = "[DeviceInfo]\nCompactPDO=0x13\nGranularity=16\nNrOfRXPDO=2\nNrOfTXPDO=5\n"
    objects = read(DRIVE + compact).objects
    assert objects.items() >= DESCRIBED.objects.items()
    assert objects[0x1401, 1] == ObjectDescription(4, 0x300, adds_node_id=True)
    assert objects[0x1803, 1] == ObjectDescription(4, 0x480, adds_node_id=True)
    assert objects[0x1804, 1] == ObjectDescription(4, 0x80000000)
    assert [sub for index, sub in objects if index == 0x1800] == [0, 1, 2, 5]
    assert [sub for index, sub in objects if index == 0x1601] == [0, 1, 2, 3, 4]
    assert (0x1402, 1) not in objects


@pytest.mark.parametrize("section", ["DeviceComissioning", "DeviceCommissioning"])
@pytest.mark.parametrize(
    ("node_id", "bitrate", "expected"),
    [
        ("0x10", "500", (16, 500_000, 0)),
        ("127", "1000000", (127, 1_000_000, 0)),
        ("0", "0", (None, None, 0)),
        ("255", "", (None, None, 0)),
        ("128", "fast", (None, None, 2)),
    ],
)
def test_commissioning(read, section, node_id, bitrate, expected):
    device = read(f"{DRIVE}[{section}]\nNodeID={node_id}\nBaudRate={bitrate}\n")
    assert (device.node_id, device.bitrate, len(device.notes)) == expected


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("DataType=0x0002", "", "it has no DataType"),
        ("DataType=0x0002", "DataType=0x50", "its DataType 0x50 is unknown"),
        ("AccessType=rww", "AccessType=", "it has no AccessType"),
        ("rww", "write", "its AccessType 'write' is not valid"),
        ("Value=8", "Value=08", "its DefaultValue '08' is not valid"),
        ("Value=8", "Value=128", "its DefaultValue '128' is not valid"),
        ("Value=8", "Value=8\nParameterValue=1.5", "its ParameterValue '1.5' is not valid"),
        ("Value=8", "Value 8", 'its DefaultValue has no "="'),
        ("Limit=10", "Limit=ten", "its HighLimit 'ten' is not valid"),
        ("ParameterName=Mode", "DataType=3", "its DataType is given twice, with different values"),
    ],
)
def test_an_unclear_object_is_left_out_with_a_note(read, old, new, reason):
    device = read(DRIVE.replace(old, new))
    assert list(device.objects) == [(0x1400, 0), (0x1400, 1)]
    assert device.notes == (f"object 0x6060:00 is left out: {reason}",)


def test_many_notes_are_summarised(read):
    listed = "".join(f"{n}=0x30{n}\n" for n in range(10, 30))
    empty = "".join(f"[20{n}]\n" for n in range(10, 30))
    notes = read(f"{DRIVE}[ManufacturerObjects]\n{listed}{empty}").notes
    assert notes[4] == "16 more objects are left out"
    assert notes[5].endswith("0x3014 and 15 more; it may be truncated")


@pytest.mark.parametrize(
    ("cut", "listed"), [("[6060]", "0x6060"), ("[1400sub1]", "0x1400, 0x6060")]
)
def test_a_truncated_file(read, cut, listed):
    notes = read(DRIVE.partition(cut)[0]).notes
    assert notes == (f"the file lists but does not describe {listed}; it may be truncated",)


def test_a_damaged_section_name(read):
    device = read(DRIVE.replace("[1400sub1]", "[1400sub1.0]"))
    assert device.objects[0x1400, 0] == DESCRIBED.objects[0x1400, 0]
    assert device.notes[0].startswith("the file lists but does not describe 0x1400")


def zipped():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("drive.eds", DRIVE)
    return stream.getvalue()


OTHER_FILES = {
    "is empty": " \n",
    "is binary": bytes(range(256)),
    "is a zip archive": zipped(),
    "is a Git LFS pointer": "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n",
    "is a web page": f"\n<!DOCTYPE html>\n<html><pre>\n{DRIVE}</pre></html>",
    "is an ESI file": '<?xml version="1.0"?>\n<EtherCATInfo/>',
    "is XML": '<?xml version="1.0"?>\n<ISO15745ProfileContainer/>',
    "describes no CANopen objects": "[File]\nRevision = 1.1;\n[Device]\nVendCode = 1;\n",
    "has no usable object": "[1000]\nParameterName=Device type\n",
}


@pytest.mark.parametrize("cause", OTHER_FILES)
def test_another_kind_of_file_is_named(read, cause):
    with pytest.raises(InputError, match=rf"drive\.eds {cause}.*; \w+"):
        read(OTHER_FILES[cause])


@pytest.mark.parametrize("name", ["absent.eds", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match=r"cannot read .*; check its name"):
        read_eds(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "count", "device_type"),
    [
        ("infranor_easy", 335, 0x20192),
        ("maxon_epos4", 555, None),
        ("nanotec_c5e", 1178, 0x60192),
        ("roboteq", 767, 0x192),
        ("schneider_nema23", 479, 0x440192),
        ("trinamic_tmcm1636", 225, 0x420192),
        ("zeroerr_edriver", 216, 0x420192),
    ],
)
def test_vendors_files(data, read, name, count, device_type):
    device = read((data("drives") / f"{name}.eds").read_bytes())
    assert (len(device.objects), device.notes) == (count, ())
    assert device.objects[0x1000, 0].value == device_type
    controlword, position = device.objects[0x6040, 0], device.objects[0x6064, 0]
    assert (controlword.size, controlword.writable) == (2, True)
    assert (position.size, position.signed, position.writable) == (4, True, False)
