"""The mathematics of one learning update. No I/O happens here."""
