"""One emulated drive on a bus of its own, to try a dictionary on."""

from collections import deque

import can

from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.drives import canopen_drive
from sparse_ilc.plant_sim.rigs.ports import as_frame, as_message
from sparse_ilc.plant_sim.rigs.slave import Frame


class LoneDrive(can.BusABC):
    """A bus in this process to one drive without a motor, which answers at once."""

    def __init__(self, plate: Nameplate, dt: float) -> None:
        super().__init__("lone drive")
        self._replies: deque[Frame] = deque()
        self._drive = canopen_drive(plate, dt, self._replies.append, lambda _: None)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._drive.slave.receive(as_frame(msg), 0.0)
        self._drive.apply_controlword()

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        return (as_message(self._replies.popleft()) if self._replies else None), False
