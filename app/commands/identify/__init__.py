"""`sparse-ilc identify`."""
