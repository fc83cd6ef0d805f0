"""The ℓ1 penalties, one to a file."""
