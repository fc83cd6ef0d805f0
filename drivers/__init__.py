"""The driver interface, and one module for each kind of hardware."""
