"""`step`: one update from files, for a rig with its own real-time system."""
