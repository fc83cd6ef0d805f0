"""Noticing that a drive has restarted, and so may have lost its zero.

Theory of operation. A drive announces its restart once, and nobody may be listening: the node may
be in a fault, unplugged or not running. So the driver also leaves a marker in the drive's RAM, an
odd value in a harmless parameter, and keeps that value in a file. If the marker is gone, the drive
has restarted. The marker changes whenever it is checked, so a copy that somebody has saved to the
drive's flash memory is soon out of date.

A restart is first found, then reported to an operator, and only then can a reset acknowledge it.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters

RESTARTED = (
    "has restarted, so its position cannot be trusted. Home the axis again before you reset "
    "the fault"
)
LEAST_MARKER = 101  # ms
_MARKERS, _STRIDE = 397, 37  # a prime, so that every value is used before one repeats
_VALID, _FOUND, _REPORTED = "valid", "restarted", "restart reported"


def record_path(bus: str, node: int) -> Path:
    """systemd gives a service its STATE_DIRECTORY."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or Path(home, "sparse-ilc")
    return Path(folder, "drives", f"{quote(bus, safe='')[-200:]}.{node}.json")


def _after(marker: int) -> int:
    return LEAST_MARKER + (marker - LEAST_MARKER + _STRIDE) % _MARKERS


class RestartMonitor:
    def __init__(self) -> None:
        self._state: str = _VALID
        self._marker: int | None = None
        self._chosen: int | None = None  # the last marker that was not dictated by the fieldbus
        self._path: Path | None = None
        self._instance = ""
        self._is_watching = False
        self.blind_spot = ""  # which restarts would go unnoticed, and why

    @property
    def has_restarted(self) -> bool:
        return self._state != _VALID

    def begin(self, path: Path | None, instance: str) -> None:
        """Take over an earlier node's record. One that cannot be read counts as a restart."""
        if self._is_watching:
            if self._state == _REPORTED and self._marker is None and not self.blind_spot:
                self._state = _FOUND  # it took no new marker, so it may have restarted again
            return
        self._is_watching, self._path, self._instance = True, path, instance
        if not path:
            return
        try:
            record = json.loads(path.read_bytes())
            if record["instance"] == instance:
                self._state, self._marker = record["position"], record["marker"]
                self._chosen = int(record["chosen"] or 0)
        except OSError:
            if os.path.exists(path):  # noqa: PTH110 - that would raise for a forbidden folder
                self.on_boot_up()
        except (ValueError, KeyError, TypeError):
            self.on_boot_up()

    def on_boot_up(self) -> None:
        if self._is_watching:
            self._state, self._marker = _FOUND, None

    def verify(self, drive: Parameters, marker: Entry) -> None:
        if self._marker is not None and drive.get(marker) != self._marker:
            self.on_boot_up()

    def mark(self, drive: Parameters, marker: Entry) -> None:
        """Verify the marker, and replace it. If the drive falls silent, the old one stands."""
        before = drive.get(marker)
        if self._marker not in (None, before):
            self.on_boot_up()
        self._chosen = _after(self._chosen or before or 0)
        if self._chosen == before:
            self._chosen = _after(before)
        drive.accepts(marker, self._chosen)
        after = drive.get(marker)  # a drive may round it
        self._marker = None if after == before else after
        self.blind_spot = "" if self._marker else f"it does not keep a value in {marker}"

    def adopt(self, drive: Parameters, marker: Entry) -> None:
        """The fieldbus may have needed the marker's parameter: its value is now the marker."""
        if self._marker is not None:
            self._marker = drive.get(marker)

    def on_reported(self) -> None:
        if self.has_restarted:
            self._state = _REPORTED

    def acknowledge(self) -> bool:
        """Whether there was a reported restart to acknowledge."""
        if self._state != _REPORTED:
            return False
        self._state = _VALID
        return True

    def save(self) -> None:
        if not self._path:
            return
        record = {"instance": self._instance, "position": self._state, "marker": self._marker}
        record["chosen"] = self._chosen
        partial = self._path.with_suffix(f".{os.getpid()}")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_text(json.dumps(record), "utf-8")
            partial.replace(self._path)
        except OSError as error:
            self.blind_spot = f"{self._path} cannot be written ({error.strerror})"
            with suppress(OSError):
                partial.unlink()
