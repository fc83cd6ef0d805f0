"""The methods by name. It imports no solver, so the command line can list them at once."""

PENALISED = (
    "lasso",
    "elastic-net",
    "fused",
    "sparse-fused",
    "trend",
    "wavelet",
    "generalised-lasso",
    "basis",
)
OPTIMISING = ("norm-optimal", *PENALISED)
METHODS = ("auto", *OPTIMISING, "explicit", "gradient")
DEMO_METHODS = tuple(method for method in METHODS if method != "generalised-lasso")  # it needs a D
SOLVERS = ("auto", "osqp", "riccati")
