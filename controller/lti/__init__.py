"""Linear time-invariant systems: one `StateSpace`, and its algebra under MATLAB's names."""
