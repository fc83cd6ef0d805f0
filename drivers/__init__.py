"""The driver interface, and one module for each kind of hardware."""

from sparse_ilc.drivers.base import Driver, DriverError, Sample

__all__ = ["Driver", "DriverError", "Sample"]
