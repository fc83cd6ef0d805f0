"""Solvers for the learning update: a dense and a structured path behind one interface."""
