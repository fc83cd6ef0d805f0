"""The `ethercat` driver of a node that has started its own rig."""

from typing import Any

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat.driver import EthercatDriver
from sparse_ilc.plant_sim.rigs.ethercat.namespace import enter


class DriverBesideRig(EthercatDriver):
    """Only the loop joins the rig's namespace, so the node's link stays where its learner is."""

    def __init__(
        self, sample_rate: float, address: str, *, feeds_reference: bool = False, **keys: Any
    ) -> None:
        super().__init__(sample_rate, feeds_reference=feeds_reference, **keys)
        self._pid = int(address)

    def connect(self) -> None:
        try:
            enter(self._pid)
        except OSError as error:
            raise DriverError(
                f"the emulated rig's network namespace cannot be entered ({error.strerror}). The "
                "rig has probably ended"
            ) from None
        super().connect()
