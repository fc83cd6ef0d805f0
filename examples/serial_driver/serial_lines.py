"""A driver for a microcontroller that answers each line of text with one of its own.

    on          energise at zero effort       <position> 0
    set 1.5     apply this effort             <position> <1 if it saturated>
    off         de-energise                   <position> 0

The microcontroller must de-energise by itself when the lines stop, and then answer "fault".
"""

import numpy as np
import serial

from sparse_ilc.drivers import Driver, DriverError, Sample


class SerialLines(Driver):
    inputs = outputs = 1

    def __init__(self, sample_rate: float, *, port: str, timeout: float = 0.05) -> None:
        if sample_rate > 500:
            raise ValueError("port is too slow for this sample_rate; use 500 Hz or less")
        self._port, self._timeout = port, timeout
        self._line: serial.Serial | None = None
        self._enabled = False

    def connect(self) -> None:
        self._line = serial.Serial(self._port, 921_600, timeout=self._timeout)

    def enable(self) -> np.ndarray:
        position = self._ask("on").position
        self._enabled = True
        return position

    def exchange(self, effort: np.ndarray, setpoint: np.ndarray) -> Sample:
        if not self._enabled:
            raise DriverError("an effort was sent to a machine that is not enabled")
        return self._ask(f"set {effort[0]:.9g}")

    def safe_output(self) -> None:
        self._enabled = False
        if self._line:
            self._line.reset_input_buffer()  # an answer that came too late
            self._ask("off")

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = None

    def _ask(self, request: str) -> Sample:
        self._line.write(f"{request}\n".encode())
        answer = self._line.readline()
        if not answer.endswith(b"\n") or len(answer.split()) != 2:
            raise DriverError(f"{self._port} answered {answer!r}. Check its power and its watchdog")
        position, saturated = answer.split()
        return Sample(np.array([float(position)]), saturated == b"1")
