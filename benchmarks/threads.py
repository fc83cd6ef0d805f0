"""One thread for every numerical library. Import this before NumPy."""

import os

for _pool in ("OPENBLAS", "OMP", "MKL", "RAYON", "NUMBA"):
    os.environ[f"{_pool}_NUM_THREADS"] = "1"
