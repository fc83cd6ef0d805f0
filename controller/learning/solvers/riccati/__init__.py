"""The structured solver: time and memory linear in the trial's length."""
