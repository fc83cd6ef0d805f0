"""Emulated hardware around a simulated stage. It shares no code with the drivers."""
