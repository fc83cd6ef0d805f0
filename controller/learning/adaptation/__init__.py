"""Correcting J from the trials themselves. `estimate.py` has the theory of operation."""
