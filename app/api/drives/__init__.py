"""Working on CANopen drives without a node: `check-drive`, and `reset` for a local node."""
