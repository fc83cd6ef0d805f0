"""Readers for users' signals and systems."""
