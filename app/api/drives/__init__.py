"""Working on CANopen drives without a node: `check-drive`, and `stop` and `reset`."""
