"""What an EDS, DCF or ESI file says about a device."""

from dataclasses import dataclass

Key = tuple[int, int]  # index and sub-index


@dataclass(frozen=True)
class ObjectDescription:
    """One variable. A string or domain has `size` 0 and bytes as its value; a float, its bits."""

    size: int  # in bytes
    value: int | bytes | None = None  # None if the file gives none
    signed: bool = False
    readable: bool = True
    writable: bool = True
    mappable: bool = False
    low: int | None = None
    high: int | None = None
    adds_node_id: bool = False  # the device's node id is added to `value`
    configured: bool = False  # `value` is a DCF's ParameterValue, not a factory default


@dataclass(frozen=True)
class SyncManagerDescription:
    start: int  # in the slave controller's memory
    size: int  # in bytes, by default
    control: int  # its control byte; bit 6 makes it trigger the watchdog


@dataclass(frozen=True)
class SlaveDescription:
    """What an EtherCAT slave has besides its dictionary, which includes its PDOs."""

    vendor_id: int
    product_code: int
    revision: int
    sync_managers: tuple[SyncManagerDescription, ...]  # mailbox out and in, outputs, inputs
    assign_activate: int = 0  # registers 0x0980 and 0x0981 with distributed clocks; 0 without
    has_dictionary: bool = True  # or else the objects are only those that its PDOs name


@dataclass(frozen=True)
class DeviceDescription:
    name: str  # of the vendor and the product
    objects: dict[Key, ObjectDescription]
    bitrates: tuple[int, ...] = ()  # that the device supports, ascending
    node_id: int | None = None  # of a DCF
    bitrate: int | None = None  # of a DCF
    notes: tuple[str, ...] = ()  # defects of the file that were worked around
    slave: SlaveDescription | None = None  # of an ESI file
