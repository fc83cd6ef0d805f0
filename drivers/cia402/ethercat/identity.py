"""Which drive belongs to which axis, so that swapped cables never swap axes."""

from collections.abc import Sequence
from dataclasses import dataclass

from sparse_ilc.controller.validation import is_whole
from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat.scan import Slave
from sparse_ilc.protocol.wire import MAX_AXES

MAX_SLAVES = 199  # SOEM's limit
REQUIRED = ("vendor_id", "product_code")
KEYS = (*REQUIRED, "serial_number", "station_alias")


@dataclass(frozen=True)
class Identity:
    position: int
    values: dict[str, int]  # for those of KEYS that the node file gives

    def fits(self, slave: Slave) -> bool:
        return all(getattr(slave, key) == value for key, value in self.values.items())


def read_identities(slaves: object, given: Sequence[object]) -> list[Identity]:
    """`given` has the value of each of KEYS, or None."""
    each = slaves if isinstance(slaves, list) else [slaves]
    positions = [options.whole(position, "slaves", 1, MAX_SLAVES) for position in each]
    n = len(positions)
    if not 0 < n <= MAX_AXES or len(set(positions)) < n:
        raise ValueError("slaves must list one position on the bus for each axis, all different")
    wanted = "a whole number, 0 or more"
    columns = {
        key: options.per_axis(value, key, n, wanted, lambda v: is_whole(v, 0, 2**32 - 1))
        for key, value in zip(KEYS, given, strict=True)
        if value is not None
    }
    return [
        Identity(position, {key: int(column[axis]) for key, column in columns.items()})
        for axis, position in enumerate(positions)
    ]


def require_identities(identities: Sequence[Identity], slaves: Sequence[Slave]) -> None:
    for axis, identity in enumerate(identities):
        position, fitting = identity.position, [s.position for s in slaves if identity.fits(s)]
        if position > len(slaves):
            raise DriverError(
                f"drive {position} is missing, as the bus ends after slave {len(slaves)}. Check "
                "its power, the cable that leads to it, and driver.slaves"
            )
        if position not in fitting:
            raise DriverError(_mismatch(axis, identity, slaves[position - 1], fitting))
        if len(fitting) > 1:
            raise DriverError(
                f"slaves {' and '.join(map(str, fitting[:2]))} cannot be told apart, so swapped "
                "cables would swap axes. Give driver.serial_number or driver.station_alias, as "
                "`sparse-ilc check-drive` prints them. If those are equal too, give each drive an "
                "alias with the manufacturer's tool"
            )


def _mismatch(axis: int, identity: Identity, slave: Slave, fitting: list[int]) -> str:
    key, value = next((k, v) for k, v in identity.values.items() if getattr(slave, k) != v)
    text = (
        f"slave {slave.position} ({slave.name}) is not the drive of axis {axis}: its {key} is "
        f"{number_text(key, getattr(slave, key))}, but driver.{key} gives {number_text(key, value)}"
    )
    if len(fitting) == 1:
        fix = "Check the order of the cables, and the order of the lists in the file"
        return f"{text}. That drive is now slave {fitting[0]}. {fix}"
    return f"{text}. Check the cables, or correct the file if a drive was replaced"


def number_text(key: str, value: int) -> str:
    """As manuals print it, which TOML reads too."""
    return f"0x{value:08X}" if key in REQUIRED else str(value)
