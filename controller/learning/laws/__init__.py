"""Learning laws: each makes the next command from the last one and its error."""
