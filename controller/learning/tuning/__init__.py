"""Choosing λ for the user: to meet a budget, or from the noise."""
