"""Minimising the criterion. Nothing here knows a penalty by name."""
