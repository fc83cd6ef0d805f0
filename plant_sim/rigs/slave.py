"""A CANopen device without a profile: NMT states, PDOs, error control and emergencies."""

import math
from collections import deque
from collections.abc import Callable

from sparse_ilc.plant_sim.rigs.dictionary import Dictionary
from sparse_ilc.plant_sim.rigs.pdo import Pdo
from sparse_ilc.plant_sim.rigs.quirks import Quirk, Quirks

Frame = tuple[int, bytes]

REMOTE_REQUEST = 1 << 30  # is added to the id of a remote frame
BOOT_UP, STOPPED, OPERATIONAL, PRE_OPERATIONAL = 0, 4, 5, 127
SHORT_PDO = 0x8210
NMT_DELAY, SYNC_TIMEOUT_PERIODS = 0.005, 1.5
_NMT_STATES = {0x01: OPERATIONAL, 0x02: STOPPED, 0x80: PRE_OPERATIONAL}
_RPDO_INDICES, _TPDO_INDICES = range(0x1400, 0x1600), range(0x1800, 0x1A00)


class Slave:
    def __init__(
        self, node: int, objects: Dictionary, quirks: Quirks, send: Callable[[Frame], None]
    ) -> None:
        self.node, self.objects, self._quirks, self._send = node, objects, quirks, send
        self.state = PRE_OPERATIONAL
        self._register, self._sync_period = objects.variable(0x1001), objects.variable(0x1006)
        self._guard_time, self._life_factor = objects.variable(0x100C), objects.variable(0x100D)
        self._consumer, self._producer = objects.variable(0x1016, 1), objects.variable(0x1017)
        self._consumer.validate = self._life_factor.validate = self._forget_host
        pdos = [
            Pdo(objects, index, self._is_operational, Quirk.NO_RTR in quirks)
            for index, sub in objects
            if sub == 1 and (index in _RPDO_INDICES or index in _TPDO_INDICES)
        ]
        self._rpdos = [pdo for pdo in pdos if pdo.received]
        self._tpdos = [pdo for pdo in pdos if not pdo.received]
        self._waiting: dict[Pdo, bytes] = {}
        self._last_sent: dict[Pdo, bytes] = {}
        self._commands: deque[tuple[float, int]] = deque()  # NMT commands, and when they act
        self.host_due, self._beat_due, self._synchronised_at = math.inf, 0.0, math.inf
        self._toggle = 0
        send((0x700 + node, bytes([BOOT_UP])))

    def receive(self, frame: Frame, now: float) -> None:
        """Any frame but SYNC and an NMT reset."""
        frame_id, data = frame
        host, milliseconds = divmod(self._consumer.value & 0x7FFFFF, 1 << 16)
        if frame_id == 0 and len(data) == 2 and data[1] in (0, self.node):
            self._commands.append((now + NMT_DELAY * (Quirk.DEFERRED_NMT in self._quirks), data[0]))
        self.apply_commands(now)
        if frame_id == 0x700 + host and milliseconds:  # monitoring starts at the first beat
            self.host_due = now + milliseconds / 1000
        elif frame_id == REMOTE_REQUEST + 0x700 + self.node:
            self._answer_guard(now)
        elif frame_id == 0x600 + self.node and len(data) == 8 and self.state != STOPPED:
            if data[0] != 0x80:  # the client's own abort has no reply
                self._send((0x580 + self.node, self.objects.serve(data)))
        elif self.state == OPERATIONAL:
            for pdo in self._rpdos:
                if pdo.valid and pdo.frame_id == frame_id:
                    self._take(pdo, data)

    def apply_commands(self, now: float) -> None:
        while self._commands and self._commands[0][0] <= now:
            self.state = _NMT_STATES.get(self._commands.popleft()[1], self.state)
            if self.state != OPERATIONAL:
                self._waiting.clear()

    def latch(self, now: float) -> bool:
        """At a SYNC, apply the setpoints that arrived before it. False if it is not operational."""
        self.apply_commands(now)
        self._synchronised_at = now
        while self._waiting:
            pdo, data = self._waiting.popitem()
            pdo.unpack(data)
        return self.state == OPERATIONAL

    def publish(self) -> None:
        """After a SYNC. An asynchronous PDO goes out when its data have changed."""
        for pdo in self._tpdos:
            if pdo.valid and self.state == OPERATIONAL:
                data = pdo.pack()
                if pdo.synchronous or data != self._last_sent.get(pdo):
                    self._last_sent[pdo] = data
                    self._send((pdo.frame_id, data))

    def beat(self, now: float) -> None:
        if self._producer.value and now >= self._beat_due:
            self._beat_due = now + self._producer.value / 1000
            self._send((0x700 + self.node, bytes([self.state])))

    def misses_sync(self, now: float, least: float) -> bool:
        """True once for each gap. The time counts from the last SYNC, even if 0x1006 was 0 then."""
        period = self._sync_period.value * 1e-6 * (Quirk.SYNC_TIMEOUT in self._quirks)
        if not period or now - self._synchronised_at <= max(SYNC_TIMEOUT_PERIODS * period, least):
            return False
        self._synchronised_at = math.inf
        return True

    def on_communication_error(self) -> None:
        """0x1029 says what becomes of the NMT state."""
        behaviour = self.objects.variable(0x1029, 1).value
        self.host_due = math.inf
        self.state = {0: PRE_OPERATIONAL, 2: STOPPED}.get(behaviour, self.state)

    def send_emergency(self, code: int) -> None:
        """An emergency; code 0 says that the error is gone."""
        self._register.value = int(code != 0)
        data = code.to_bytes(2, "little") + bytes([self._register.value])
        self._send((0x80 + self.node, data.ljust(8, b"\0")))

    def _answer_guard(self, now: float) -> None:
        """A device that sends a heartbeat takes no part in node guarding."""
        if self._producer.value or (0x100C, 0) not in self.objects:
            return
        self._send((0x700 + self.node, bytes([self.state | self._toggle])))
        self._toggle ^= 0x80
        if life_time := self._guard_time.value * self._life_factor.value:
            self.host_due = now + life_time / 1000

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
        self.host_due = math.inf
