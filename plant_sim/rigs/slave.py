"""A CANopen device without a profile: NMT states, PDOs, heartbeats and emergencies."""

import math
from collections.abc import Callable

from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, Variable
from sparse_ilc.plant_sim.rigs.pdo import INVALID, Pdo

Frame = tuple[int, bytes]

BOOT_UP, STOPPED, OPERATIONAL, PRE_OPERATIONAL = 0, 4, 5, 127
SHORT_PDO = 0x8210
_NMT_STATES = {0x01: OPERATIONAL, 0x02: STOPPED, 0x80: PRE_OPERATIONAL}


class Slave:
    """`profile` holds the device's own objects; `mappings` are its four RPDOs' and four TPDOs'."""

    def __init__(
        self,
        node: int,
        profile: Dictionary,
        mappings: list[list[int]],
        send: Callable[[Frame], None],
    ) -> None:
        self.node, self.objects, self._send = node, profile, send
        self.state = PRE_OPERATIONAL
        self._consumer = Variable(4, validate=self._forget_host)
        self._producer, self._register = Variable(2), Variable(1, writable=False)
        profile.update(
            {
                (0x1001, 0): self._register,
                (0x1006, 0): Variable(4),
                (0x1016, 0): Variable(1, 1, writable=False),
                (0x1016, 1): self._consumer,
                (0x1017, 0): self._producer,
            }
        )
        places = [(0x1400 + n, 0x200 + 0x100 * n) for n in range(4)]
        places += [(0x1800 + n, 0x180 + 0x100 * n) for n in range(4)]
        pdos = [
            Pdo(
                profile, index, base + node + INVALID * (not mapping), mapping, self._is_operational
            )
            for (index, base), mapping in zip(places, mappings, strict=True)
        ]
        self._rpdos, self._tpdos = pdos[:4], pdos[4:]
        self._waiting: dict[Pdo, bytes] = {}
        self._last_sent: dict[Pdo, bytes] = {}
        self._host_due, self._beat_due = math.inf, 0.0
        send((0x700 + node, bytes([BOOT_UP])))

    def receive(self, frame: Frame, now: float) -> None:
        """Any frame but SYNC and an NMT reset."""
        frame_id, data = frame
        host, milliseconds = divmod(self._consumer.value & 0x7FFFFF, 1 << 16)
        if frame_id == 0 and len(data) == 2 and data[1] in (0, self.node):
            self.state = _NMT_STATES.get(data[0], self.state)
            self._waiting.clear()
        elif frame_id == 0x700 + host and milliseconds:  # monitoring starts at the first beat
            self._host_due = now + milliseconds / 1000
        elif frame_id == 0x600 + self.node and len(data) == 8 and self.state != STOPPED:
            if data[0] != 0x80:  # the client's own abort has no reply
                self._send((0x580 + self.node, self.objects.serve(data)))
        elif self.state == OPERATIONAL:
            for pdo in self._rpdos:
                if pdo.id.value == frame_id:
                    self._take(pdo, data)

    def latch(self) -> None:
        """At a SYNC, apply the setpoints that arrived before it."""
        while self._waiting:
            pdo, data = self._waiting.popitem()
            pdo.unpack(data)

    def publish(self) -> None:
        """After a SYNC. An asynchronous PDO goes out when its data have changed."""
        for pdo in self._tpdos:
            if pdo.valid and self.state == OPERATIONAL:
                data = pdo.pack()
                if pdo.synchronous or data != self._last_sent.get(pdo):
                    self._last_sent[pdo] = data
                    self._send((pdo.id.value, data))

    def beat(self, now: float) -> None:
        if self._producer.value and now >= self._beat_due:
            self._beat_due = now + self._producer.value / 1000
            self._send((0x700 + self.node, bytes([self.state])))

    @property
    def host_due(self) -> float:
        return self._host_due

    def on_heartbeat_lost(self) -> None:
        self._host_due, self.state = math.inf, PRE_OPERATIONAL

    def send_emergency(self, code: int) -> None:
        """An emergency; code 0 says that the error is gone."""
        self._register.value = int(code != 0)
        data = code.to_bytes(2, "little") + self._register.to_bytes()
        self._send((0x80 + self.node, data.ljust(8, b"\0")))

    def _take(self, pdo: Pdo, data: bytes) -> None:
        if len(data) < pdo.size:
            self.send_emergency(SHORT_PDO)
        elif pdo.synchronous:
            self._waiting[pdo] = data
        else:
            pdo.unpack(data)

    def _is_operational(self) -> bool:
        return self.state == OPERATIONAL

    def _forget_host(self, _: int) -> None:
        self._host_due = math.inf
