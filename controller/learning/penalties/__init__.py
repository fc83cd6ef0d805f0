"""The ℓ1 penalties, one in each file. The table in `methods.py` assigns them to the methods."""
