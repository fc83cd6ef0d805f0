"""`sparse-ilc reproduce`: the paper's application section, on the bundled wafer stage."""
