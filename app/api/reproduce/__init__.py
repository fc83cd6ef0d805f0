"""The paper's experiments on the simulated wafer stage, and its claims as tests."""
