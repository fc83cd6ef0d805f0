"""The contents of a slave's EEPROM: its slave information interface (SII)."""

import struct

from sparse_ilc.plant_sim.rigs.description import SlaveDescription

SIZE = 2048  # bytes
_STRINGS, _GENERAL, _FMMUS, _SYNC_MANAGERS = 10, 30, 40, 41
_COE, _SDO_ASSIGNMENT_AND_MAPPING = 0x04, 0x0D


def eeprom_image(name: str, slave: SlaveDescription, serial_number: int) -> bytes:
    managers, text = slave.sync_managers[:4], name.encode("latin-1", "replace")[:39]
    image = bytearray(0x80)
    image[14] = _checksum(image[:14])
    identity = slave.vendor_id, slave.product_code, slave.revision, serial_number
    struct.pack_into("<4I", image, 0x10, *identity)
    if managers:
        mailboxes = [value for each in managers[:2] for value in (each.start, each.size)]
        struct.pack_into("<5H", image, 0x30, *mailboxes, _COE)
    struct.pack_into("<2H", image, 0x7C, SIZE // 128 - 1, 1)
    categories = {
        _STRINGS: bytes([1, len(text)]) + text,
        _GENERAL: bytes([0, 0, 1, 1, 0, _SDO_ASSIGNMENT_AND_MAPPING * bool(managers)]) + bytes(26),
        _FMMUS: bytes([1, 2, 3]) * bool(managers),  # for outputs, inputs and the mailbox's state
        _SYNC_MANAGERS: b"".join(
            struct.pack("<HHBxBB", each.start, each.size, each.control, 1, use)
            for use, each in enumerate(managers, 1)
        ),
    }
    for kind, data in categories.items():
        if words := (len(data) + 1) // 2:
            image += struct.pack("<HH", kind, words) + data.ljust(2 * words, b"\0")
    return bytes(image.ljust(SIZE, b"\xff"))


def _checksum(data: bytearray) -> int:
    """A CRC with the polynomial x⁸ + x² + x + 1."""
    crc = 0xFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 0x07 * (crc >> 7)) & 0xFF
    return crc
