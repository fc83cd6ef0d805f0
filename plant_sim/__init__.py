"""Simulated machines. No model code is shared with the learner, or their errors would cancel."""
