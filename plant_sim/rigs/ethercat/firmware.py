"""A slave's firmware: the EtherCAT state machine, which checks what the master has set up."""

import math
from collections.abc import Callable

from sparse_ilc.plant_sim.rigs.description import SlaveDescription
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary
from sparse_ilc.plant_sim.rigs.ethercat.controller import INIT, SlaveController
from sparse_ilc.plant_sim.rigs.ethercat.mailbox import Mailbox
from sparse_ilc.plant_sim.rigs.ethercat.process_data import INPUTS, OUTPUTS, ProcessData

PRE_OP, BOOT, SAFE_OP, OP = 2, 3, 4, 8
ERROR = 0x10
# AL status codes.
INVALID_CHANGE, UNKNOWN_STATE, NO_BOOTSTRAP, BAD_MAILBOX = 0x11, 0x12, 0x13, 0x16
NO_VALID_OUTPUTS, WATCHDOG, BAD_OUTPUTS, BAD_INPUTS = 0x19, 0x1B, 0x1D, 0x1E
SYNC0_STOPPED, NO_SYNC0, BAD_SYNC, BAD_CYCLE_TIME = 0x2C, 0x2D, 0x30, 0x35
_SYNC_TYPE, _ON_SYNC0 = (0x1C32, 1), 2
_MODE_AND_DIRECTION = 0x0F  # of a SyncManager's control byte


class Firmware:
    """`on_leaving_op` is given the AL status code, which is 0 if the master asked for it."""

    def __init__(
        self, controller: SlaveController, slave: SlaveDescription, objects: Dictionary, dt: float
    ) -> None:
        self.controller, self.objects, self._expected = controller, objects, slave.sync_managers
        self.state, self.code, self._dt = INIT, 0, dt
        self.on_leaving_op: Callable[[int], None] = lambda _: None
        self.locks_outputs = True  # after an error; some slaves go on counting the writes
        self._mailbox = Mailbox(objects, *controller.managers[:2])
        self._written, self._read = controller.managers[2:4]
        self._outputs, self._inputs = (
            ProcessData(objects, each, lambda: self.state == PRE_OP) for each in (OUTPUTS, INPUTS)
        )
        self._has_outputs = self._has_pulsed = self._needs_sync0 = False
        self._mailbox.set_open(is_open=False)
        self._enter(INIT)

    @property
    def has_new_outputs(self) -> bool:
        return self._written.is_written

    @property
    def next_pulse(self) -> float:
        return self.controller.clock.next_pulse if self.controller.clock else math.inf

    @property
    def sync0_period(self) -> int:
        return self.controller.clock.period if self.controller.clock else 0

    def run(self) -> bool:
        """After a frame. Returns whether an object may have changed."""
        self._has_outputs |= self._written.is_written
        if (request := self.controller.request) is not None:
            self.controller.request = None
            self._change(request & 0x0F, acknowledges=bool(request & ERROR))
        if self.state == OP and self._needs_sync0 and not self.sync0_period:
            self.fail(SYNC0_STOPPED)
        return self.state != INIT and self._mailbox.serve()

    def watch(self, now: float) -> None:
        if self.state == OP and now > self.controller.watchdog_due:
            self.fail(WATCHDOG)

    def latch(self) -> bool:
        """At the start of its cycle. False if it has none in this state."""
        self._has_pulsed, self._written.is_written = True, False
        if self.state == OP:
            self._outputs.unpack(self._written.data)
        return self.state >= SAFE_OP

    def publish(self) -> None:
        if self.state >= SAFE_OP:
            self._read.fill(self._inputs.pack())

    def fail(self, code: int) -> None:
        self._enter(min(self.state, SAFE_OP), code)

    def send_emergency(self, code: int) -> None:
        self.objects.variable(0x1001).value = int(code != 0)
        self._mailbox.send_emergency(code)

    def on_communication_error(self) -> None:
        """The state has changed already."""

    def _change(self, wanted: int, *, acknowledges: bool) -> None:
        if self.code and not acknowledges and wanted != INIT:
            return
        if code := self._refusal(wanted):
            self.fail(code)
        else:
            self._enter(wanted)

    def _refusal(self, wanted: int) -> int:
        if wanted == BOOT:
            return NO_BOOTSTRAP if self.state == INIT else INVALID_CHANGE
        if wanted not in (INIT, PRE_OP, SAFE_OP, OP):
            return UNKNOWN_STATE
        if wanted <= self.state:
            return 0
        if wanted != 2 * self.state:
            return INVALID_CHANGE
        if wanted == PRE_OP:
            sizes = [each.size for each in self._expected[:2]]
            return 0 if self._fits(0, sizes[0]) and self._fits(1, sizes[1]) else BAD_MAILBOX
        if wanted == SAFE_OP:
            return self._refusal_of_set_up()
        if not self._has_outputs:
            return NO_VALID_OUTPUTS
        return NO_SYNC0 if self._needs_sync0 and not self._has_pulsed else 0

    def _refusal_of_set_up(self) -> int:
        for number, data, code in ((2, self._outputs, BAD_OUTPUTS), (3, self._inputs, BAD_INPUTS)):
            data.freeze()
            if not self._fits(number, data.size):
                return code
        self._needs_sync0 = bool(self.sync0_period)
        if not self._needs_sync0:
            return BAD_SYNC if self.objects.variable(*_SYNC_TYPE).value == _ON_SYNC0 else 0
        return 0 if abs(self.sync0_period - 1e9 * self._dt) < 1 else BAD_CYCLE_TIME

    def _fits(self, number: int, size: int) -> bool:
        given, expected = self.controller.managers[number], self._expected[number]
        is_alike = not (given.control ^ expected.control) & _MODE_AND_DIRECTION
        if not (size and given.is_enabled):
            return not (size or given.is_enabled)
        return is_alike and (given.start, given.size) == (expected.start, size)

    def _enter(self, state: int, code: int = 0) -> None:
        before, self.state, self.code = self.state, state, code
        self.controller.show_state(state | ERROR * bool(code), code)
        if (state == INIT) != (before == INIT):
            self._mailbox.set_open(is_open=state != INIT)
        if code or state < SAFE_OP:
            self._has_outputs = self._has_pulsed = False
        self._written.lock(locked=state < SAFE_OP or (bool(code) and self.locks_outputs))
        self._read.lock(locked=state < SAFE_OP)
        if before == OP and state != OP:
            self.on_leaving_op(code)
        self.publish()
