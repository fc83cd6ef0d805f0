"""Opening a python-can bus."""

import logging
from collections.abc import Iterable

import can

from sparse_ilc.protocol.addresses import CanAddress
from sparse_ilc.protocol.link import LinkError

logging.getLogger("can").addHandler(logging.NullHandler())  # its log would duplicate our errors


def open_bus(address: CanAddress, wanted: Iterable[tuple[int, int]]) -> can.BusABC:
    """`wanted` lists ids and masks to receive. Unfiltered traffic could overflow the socket."""
    timing = address.timing
    options = {"bitrate": timing.bitrate, "sleep_after_open": address.sleep_after_open}
    if timing.data_bitrate:
        options |= {"fd": True, "data_bitrate": timing.data_bitrate}
    given = {key: value for key, value in options.items() if value is not None}
    try:
        bus = can.Bus(address.channel, address.interface, ignore_config=True, **given)  # type: ignore[arg-type]
        bus.set_filters([{"can_id": i, "can_mask": mask, "extended": False} for i, mask in wanted])
        if timing.data_bitrate and address.interface == "slcan":  # slcan ignores data_bitrate
            bus.set_bitrate(timing.bitrate, timing.data_bitrate)  # type: ignore[attr-defined]
    except (can.CanError, OSError, ValueError, ImportError, NotImplementedError) as error:
        raise LinkError(
            f"cannot open {address}: {error}; check the interface, the channel and the bit rates"
        ) from None
    return bus
