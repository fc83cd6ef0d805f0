"""The generic emulated EtherCAT drive, and the coupler in front of the drives."""

from dataclasses import replace

from sparse_ilc.plant_sim.rigs import drive_types
from sparse_ilc.plant_sim.rigs.description import (
    DeviceDescription,
    ObjectDescription,
    SlaveDescription,
    SyncManagerDescription,
)
from sparse_ilc.plant_sim.rigs.ethercat.process_data import INPUTS, OUTPUTS

FIRST_DRIVE = 2  # its position, behind the coupler
COUPLER = SlaveDescription(0, 1, 1, ())
_SLOTS = 8
_PDOS = {
    OUTPUTS: {0x1600: [0x60400010, 0x607A0020], 0x1601: []},
    INPUTS: {0x1A00: [0x60410010, 0x60640020], 0x1A01: []},
}
_SYNC_MANAGERS = ((0x1000, 128, 0x26), (0x1080, 128, 0x22), (0x1100, 6, 0x64), (0x1400, 6, 0x20))


def serial_number(position: int) -> int:
    return 1000 + position


def generic_drive() -> DeviceDescription:
    """The objects of the CANopen one, with EtherCAT's in place of CAN's."""
    name, canopen = "Emulated drive", drive_types.generic_drive().objects
    objects = {key: each for key, each in canopen.items() if key[0] >= 0x6000 or key[0] <= 0x1001}
    objects[0x603F, 0] = replace(objects[0x603F, 0], mappable=True)
    objects[0x1008, 0] = ObjectDescription(0, name.encode(), writable=False)
    objects |= {key: each for key, each in canopen.items() if key[0] == 0x1018}

    def add_list(index: int, size: int, values: list[int], *, writable: bool = True) -> None:
        objects[index, 0] = ObjectDescription(1, len(values), writable=writable)
        for sub, value in enumerate(values + [0] * (_SLOTS - len(values)) * writable, 1):
            objects[index, sub] = ObjectDescription(size, value, writable=writable)

    add_list(0x1C00, 1, [1, 2, 3, 4], writable=False)  # what each SyncManager is for
    for assignment, pdos in _PDOS.items():
        add_list(assignment, 2, [min(pdos)])
        for index, entries in pdos.items():
            add_list(index, 4, entries)
        objects[assignment + 0x20, 1] = ObjectDescription(2, 1)  # the type of synchronisation
        objects[assignment + 0x20, 2] = ObjectDescription(4, 1_000_000)
    managers = tuple(SyncManagerDescription(*each) for each in _SYNC_MANAGERS)
    slave = SlaveDescription(0, drive_types.EMULATED, 1, managers, assign_activate=0x0300)
    return DeviceDescription(name, objects, slave=slave)
