"""The dictionary of an emulated drive: a generic one, or a vendor's with its gaps filled."""

from dataclasses import replace

from sparse_ilc.plant_sim.rigs.description import DeviceDescription, Key, ObjectDescription
from sparse_ilc.plant_sim.rigs.pdo import INVALID, NO_RTR

CYCLIC_POSITION, CYCLIC_TORQUE = 8, 10
MAX_TORQUE, NO_WINDOW = 5000, 2**32 - 1  # in thousandths of the rated effort, and in counts
TORQUE_LIMITS = (0x6072, 0x6073, 0x60E0, 0x60E1)
_PROFILE_POSITION = 1  # its bit in 0x6502
EMULATED = int.from_bytes(b"SILC", "little")
# The profile's default mappings: the word alone, then with the mode, then with a position.
_MAPPINGS: dict[int, tuple[list[int], ...]] = {
    0x1400: ([0x60400010], [0x60400010, 0x60600008], [0x60400010, 0x607A0020], []),
    0x1800: ([0x60410010], [0x60410010, 0x60610008], [0x60410010, 0x60640020], []),
}


def generic_drive(*, no_rtr: bool = False) -> DeviceDescription:
    """It has all that the driver can use."""

    def constant(size: int, value: int) -> ObjectDescription:
        return ObjectDescription(size, value, writable=False)

    def cyclic(size: int, *, writable: bool) -> ObjectDescription:
        return ObjectDescription(size, 0, signed=True, writable=writable, mappable=True)

    plain = {
        0x1000: constant(4, 0x00020192),
        0x1001: constant(1, 0),
        0x1006: ObjectDescription(4, 0),
        0x1016: constant(1, 1),
        0x1017: ObjectDescription(2, 0),
        0x6007: ObjectDescription(2, 0, high=3),
        0x603F: constant(2, 0),
        0x6040: ObjectDescription(2, 0, mappable=True),
        0x6065: ObjectDescription(4, NO_WINDOW),
        0x6072: ObjectDescription(2, MAX_TORQUE),
        0x6502: constant(4, 1 << CYCLIC_POSITION - 1 | 1 << CYCLIC_TORQUE - 1),
    }
    setpoints = {0x6060: 1, 0x6071: 2, 0x607A: 4, 0x60B0: 4, 0x60B2: 2}
    actuals = {0x6041: 2, 0x6061: 1, 0x6062: 4, 0x6064: 4, 0x6077: 2, 0x60F4: 4}
    plain |= {
        index: cyclic(n, writable=index in setpoints) for index, n in (setpoints | actuals).items()
    }
    objects = {(index, 0): kind for index, kind in plain.items()}
    objects[0x1016, 1] = ObjectDescription(4, 0)
    objects[0x1018, 1], objects[0x1018, 2] = constant(4, 0), constant(4, EMULATED)  # no vendor
    objects[0x60C2, 1] = ObjectDescription(1, 10)
    objects[0x60C2, 2] = ObjectDescription(1, -3, signed=True)
    for first, base in ((0x1400, 0x200), (0x1800, 0x180 + NO_RTR * no_rtr)):
        for number, mapping in enumerate(_MAPPINGS[first]):
            index, frame_id = first + number, base + 0x100 * number + INVALID * (not mapping)
            objects[index, 0], objects[index, 2] = constant(1, 2), ObjectDescription(1, 255)
            objects[index, 1] = ObjectDescription(4, frame_id, adds_node_id=True)
            objects[index + 0x200, 0] = ObjectDescription(1, len(mapping))
            for sub, value in enumerate(mapping + [0] * (8 - len(mapping)), 1):
                objects[index + 0x200, sub] = ObjectDescription(4, value)
    return DeviceDescription("the generic emulated drive", objects)


def supported_modes(device: DeviceDescription) -> int:
    """The bits of 0x6502. Where a file gives none, they are inferred from its objects."""
    if isinstance(listed := value_of(device, 0x6502), int) and listed:
        return listed
    targets = {CYCLIC_POSITION: (0x607A, 0), CYCLIC_TORQUE: (0x6071, 0)}
    has = device.objects.keys()
    signs = has & {(0x60B0, 0), (0x60B1, 0), (0x60B2, 0), (0x60C2, 1)}  # offsets, and the period
    if not signs and not device.slave:  # on EtherCAT, the cyclic modes are the usual ones
        return 0
    return sum(1 << mode - 1 for mode, key in targets.items() if key in has)


def value_of(device: DeviceDescription, index: int) -> int | bytes | None:
    kind = device.objects.get((index, 0))
    return kind.value if kind else None


def unset_limits(device: DeviceDescription) -> list[int]:
    """The limits that only the real drive knows. A default of 0 is a placeholder."""
    kinds = {index: device.objects.get((index, 0)) for index in (*TORQUE_LIMITS, 0x6065)}
    return [index for index, kind in kinds.items() if kind and not (kind.value or kind.configured)]


def has_impossible_range(device: DeviceDescription) -> bool:
    """Some files limit the heartbeat consumer to its 16 bits of time, and forget the node id."""
    consumer = device.objects.get((0x1016, 1))
    return bool(consumer and consumer.high and consumer.high <= 0xFFFF)


def completed(device: DeviceDescription) -> DeviceDescription:
    """With values where a file has none that a working drive could have."""
    values = {(i, 0): NO_WINDOW if i == 0x6065 else MAX_TORQUE for i in unset_limits(device)}
    values[0x6502, 0] = supported_modes(device) or _PROFILE_POSITION
    device = with_values(device, values)
    if has_impossible_range(device):
        consumer = replace(device.objects[0x1016, 1], high=None)
        device = replace(device, objects=device.objects | {(0x1016, 1): consumer})
    added = {(0xFFFF, 0): ObjectDescription(4, EMULATED, writable=False)}  # a reserved index
    return replace(device, objects=device.objects | added)


def commissioned(device: DeviceDescription, rated_effort: float) -> DeviceDescription:
    """The motor is entered, and the factory's error window, made for another encoder, is opened."""
    values = {(0x6076, 0): min(round(1000 * rated_effort), 2**31 - 1)}
    if (window := device.objects.get((0x6065, 0))) and not window.configured:
        values[0x6065, 0] = NO_WINDOW
    return with_values(device, values)


def with_values(device: DeviceDescription, values: dict[Key, int]) -> DeviceDescription:
    """Objects that the device lacks stay absent."""
    changed = {
        key: replace(device.objects[key], value=value, adds_node_id=False, configured=True)
        for key, value in values.items()
        if key in device.objects
    }
    return replace(device, objects=device.objects | changed)
