"""`sparse-ilc check`."""
