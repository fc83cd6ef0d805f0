"""The norms that penalties apply to their coefficients."""
