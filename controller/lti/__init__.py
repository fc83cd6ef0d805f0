"""Linear time-invariant systems: one `StateSpace`, and its algebra under MATLAB's names.

Nothing is imported here, because the node's real-time loop needs only `state_space`.
"""
