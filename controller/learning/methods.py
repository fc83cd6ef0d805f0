"""The methods by name. It imports no solver, so the command line can list them at once."""

METHODS = ("norm-optimal", "lasso", "elastic-net", "fused", "sparse-fused")
SOLVERS = ("auto", "osqp")
