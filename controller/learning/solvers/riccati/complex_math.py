"""Scalar operations that take half the multiplications of their obvious form in a Numba kernel.

Numba converts a real factor to a complex number before it multiplies.
"""

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled


@compiled
def scaled(factor: float, z: complex) -> complex:
    return complex(factor * z.real, factor * z.imag)


@compiled
def dot(a: complex, b: complex) -> float:
    """Re(conj(a) · b), the inner product of two complex numbers as vectors in the plane."""
    return a.real * b.real + a.imag * b.imag
