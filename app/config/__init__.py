"""Experiment and node files, checked and turned into settings."""
