"""Working on CiA 402 drives without a node: `check-drive`, and `stop` and `reset`."""
