"""The learning service: the trial cycle and the run store."""
