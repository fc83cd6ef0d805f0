"""Emulated EtherCAT slaves, at the level of frames and registers."""
