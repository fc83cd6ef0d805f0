"""A user's function `play(command) -> error` as a trial driver."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from sparse_ilc.drivers.base import Array, DriverError
from sparse_ilc.drivers.trial import Recording, TrialDriver

Play = Callable[[Array], ArrayLike | Recording]


class FunctionDriver(TrialDriver):
    """The function blocks, so only a node in the caller's own thread can use this driver."""

    def __init__(self, play: Play, inputs: int, outputs: int) -> None:
        self._play, self.inputs, self.outputs = play, inputs, outputs
        self._recording: Recording | None = None
        self.raised: Exception | None = None  # by the function, for the caller's traceback

    def start(self, command: Array, setpoint: Array | None) -> None:
        try:
            result = self._play(command)
        except Exception as error:
            self.raised = error
            raise DriverError(f"play raised {type(error).__name__}: {error}") from None
        # The node converts and checks whatever the function has returned.
        self._recording = result if isinstance(result, Recording) else Recording(result)  # type: ignore[arg-type]

    def status(self) -> Recording | None:
        return self._recording

    def abort(self) -> None:
        """The function has returned or raised, so its move is over."""
