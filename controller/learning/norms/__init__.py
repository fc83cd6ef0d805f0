"""How a penalty charges its coefficients."""
