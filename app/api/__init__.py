"""The functions that users call, and their results. Nothing here prints."""
