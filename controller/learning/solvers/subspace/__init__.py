"""The solver for commands x = Ψ θ with few unknowns θ. Time and memory are linear in the trial."""
