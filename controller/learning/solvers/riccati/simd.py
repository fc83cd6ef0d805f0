"""A SIMD vector type for Numba: eight floats, or four complex numbers with the real parts first.

Numba vectorises only long loops, and a model has few modes, so this file emits the LLVM vector
instructions itself. `benchmarks/simd_gain.py` measures the gain over plain loops. The file uses
Numba's internals, which is why pyproject.toml has an upper bound on Numba's version.

In an array, a vector is eight adjacent floats of a row. Vectors have `+`, `-`, the complex product
`*`, and `*` by a float from the left. Everything except `packed` works only inside kernels, and
checks no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from sparse_ilc.controller.validation import Array, Complex

WIDTH = 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract",)


def packed(values: Complex) -> Array:
    """Rows of complex numbers as rows of vectors, padded with zeros."""
    rows, count = values.shape
    fours = np.pad(values, ((0, 0), (0, -count % 4))).reshape(rows, (count + 3) // 4, 4)
    return np.concatenate([fours.real, fours.imag], axis=2).reshape(rows, WIDTH * fours.shape[1])


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("simd_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _LLVM_VECTOR)


_VEC, _ROWS = _Vector(), types.float64[:, ::1]


def _instruction(signature: Any, symbol: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that calls the decorated function, or uses `symbol`, gets the code it emits."""

    def decorate(emit: Callable[..., Any]) -> Any:
        key = symbol or emit

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value) if kind == _ROWS else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            result = emit(builder, *arguments)
            return context.get_dummy_value() if result is None else result

        template = type(emit.__name__, (ConcreteTemplate,), {"key": key, "cases": [signature]})
        infer_global(key, types.Function(template))
        lower_builtin(key, *signature.args)(generate)
        return emit

    return decorate


def _address(builder: Any, rows: Any, row: Any, column: Any) -> Any:
    width = cgutils.unpack_tuple(builder, rows.shape)[1]
    first = builder.gep(rows.data, [builder.add(builder.mul(row, width), column)])
    return builder.bitcast(first, _LLVM_VECTOR.as_pointer())


def _shuffle(builder: Any, a: Any, lanes: Any, b: Any = None) -> Any:
    """The given lanes of `a` followed by `b`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(a, a if b is None else b, mask)


def _halves(builder: Any, a: Any) -> list[Any]:
    half = a.type.count // 2
    return [_shuffle(builder, a, range(first, first + half)) for first in (0, half)]


@_instruction(_VEC(_ROWS, types.intp, types.intp))
def load(builder: Any, rows: Any, row: Any, column: Any) -> Any:
    return builder.load(_address(builder, rows, row, column), align=8)


@_instruction(types.void(_ROWS, types.intp, types.intp, _VEC))
def store(builder: Any, rows: Any, row: Any, column: Any, a: Any) -> None:
    builder.store(a, _address(builder, rows, row, column), align=8)


@_instruction(_VEC(types.float64))
def real(builder: Any, value: Any) -> Any:
    """Four complex numbers, each equal to this real number."""
    zeros = ir.Constant(_LLVM_VECTOR, None)
    return _shuffle(
        builder, builder.insert_element(zeros, value, ir.IntType(32)(0)), [0] * 4 + [1] * 4
    )


@_instruction(_VEC(_VEC))
def conjugate(builder: Any, a: Any) -> Any:
    return _shuffle(builder, a, [0, 1, 2, 3, 12, 13, 14, 15], builder.fneg(a))


@_instruction(_VEC(_VEC, _VEC))
def pairwise(builder: Any, a: Any, b: Any) -> Any:
    """The elementwise product of two vectors of eight floats."""
    return builder.fmul(a, b, flags=_FUSED)


@_instruction(types.float64(_VEC))
def total(builder: Any, a: Any) -> Any:
    """The sum of all eight floats."""
    while a.type.count > 1:
        a = builder.fadd(*_halves(builder, a), flags=_FUSED)
    return builder.extract_element(a, ir.IntType(32)(0))


@_instruction(types.float64(_VEC, _VEC))
def dot(builder: Any, a: Any, b: Any) -> Any:
    """Re Σ conj(a) · b."""
    return total(builder, pairwise(builder, a, b))


@_instruction(_VEC(_VEC, _VEC), operator.add)
def _sum(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FUSED)


@_instruction(_VEC(_VEC, _VEC), operator.sub)
def _difference(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=_FUSED)


@_instruction(_VEC(types.float64, _VEC), operator.mul)
def _scaled(builder: Any, value: Any, a: Any) -> Any:
    first = builder.insert_element(ir.Constant(_LLVM_VECTOR, None), value, ir.IntType(32)(0))
    return builder.fmul(_shuffle(builder, first, [0] * WIDTH), a, flags=_FUSED)


@_instruction(_VEC(_VEC, _VEC), operator.mul)
def _product(builder: Any, a: Any, b: Any) -> Any:
    rr, ri, ir_, ii = (
        builder.fmul(left, right, flags=_FUSED)
        for left in _halves(builder, a)
        for right in _halves(builder, b)
    )
    parts = builder.fsub(rr, ii, flags=_FUSED), builder.fadd(ri, ir_, flags=_FUSED)
    return _shuffle(builder, parts[0], range(WIDTH), parts[1])
