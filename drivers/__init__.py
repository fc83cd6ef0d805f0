"""The driver interfaces, and one module for each kind of hardware."""

from sparse_ilc.drivers.base import Driver, DriverError, Sample
from sparse_ilc.drivers.trial import Recording, TrialDriver

__all__ = ["Driver", "DriverError", "Recording", "Sample", "TrialDriver"]
