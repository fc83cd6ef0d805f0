"""The learning mathematics, the learning service and the execution node."""
