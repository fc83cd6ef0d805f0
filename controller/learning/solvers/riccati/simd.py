"""Four complex numbers in vector registers: their real parts, and then their imaginary parts.

Numba vectorises only long loops, and a model has few modes. In an array, a *quad* is eight
neighbouring floats of a row. Quads have `+`, `-`, and `*` by a quad or, from the left, by a float.
Real matrices use them as eight plain floats. All but `packed` works inside kernels only, and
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
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract",)


def packed(values: Complex) -> Array:
    """Rows of complex numbers as rows of quads, filled up with zeros."""
    rows, count = values.shape
    fours = np.pad(values, ((0, 0), (0, -count % 4))).reshape(rows, (count + 3) // 4, 4)
    return np.concatenate([fours.real, fours.imag], axis=2).reshape(rows, WIDTH * fours.shape[1])


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__("quad")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Quad) -> None:
        super().__init__(manager, kind, _VECTOR)


_QUAD, _ROWS = _Quad(), types.float64[:, ::1]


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
    return builder.bitcast(first, _VECTOR.as_pointer())


def _picked(builder: Any, a: Any, lanes: Any, b: Any = None) -> Any:
    """Lanes of `a`, numbered on through `b`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(a, a if b is None else b, mask)


def _halves(builder: Any, a: Any) -> list[Any]:
    half = a.type.count // 2
    return [_picked(builder, a, range(first, first + half)) for first in (0, half)]


@_instruction(_QUAD(_ROWS, types.intp, types.intp))
def load(builder: Any, rows: Any, row: Any, column: Any) -> Any:
    return builder.load(_address(builder, rows, row, column), align=8)


@_instruction(types.void(_ROWS, types.intp, types.intp, _QUAD))
def store(builder: Any, rows: Any, row: Any, column: Any, a: Any) -> None:
    builder.store(a, _address(builder, rows, row, column), align=8)


@_instruction(_QUAD(types.float64))
def real(builder: Any, value: Any) -> Any:
    """Four times that real number."""
    zeros = ir.Constant(_VECTOR, None)
    return _picked(
        builder, builder.insert_element(zeros, value, ir.IntType(32)(0)), [0] * 4 + [1] * 4
    )


@_instruction(_QUAD(_QUAD))
def conjugate(builder: Any, a: Any) -> Any:
    return _picked(builder, a, [0, 1, 2, 3, 12, 13, 14, 15], builder.fneg(a))


@_instruction(_QUAD(_QUAD, _QUAD))
def pairwise(builder: Any, a: Any, b: Any) -> Any:
    """The product of two quads that are each just eight floats."""
    return builder.fmul(a, b, flags=_FUSED)


@_instruction(types.float64(_QUAD))
def total(builder: Any, a: Any) -> Any:
    """Of all eight floats."""
    while a.type.count > 1:
        a = builder.fadd(*_halves(builder, a), flags=_FUSED)
    return builder.extract_element(a, ir.IntType(32)(0))


@_instruction(types.float64(_QUAD, _QUAD))
def dot(builder: Any, a: Any, b: Any) -> Any:
    """Re Σ conj(a) · b."""
    return total(builder, pairwise(builder, a, b))


@_instruction(_QUAD(_QUAD, _QUAD), operator.add)
def _sum(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FUSED)


@_instruction(_QUAD(_QUAD, _QUAD), operator.sub)
def _difference(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=_FUSED)


@_instruction(_QUAD(types.float64, _QUAD), operator.mul)
def _scaled(builder: Any, value: Any, a: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.fmul(_picked(builder, first, [0] * WIDTH), a, flags=_FUSED)


@_instruction(_QUAD(_QUAD, _QUAD), operator.mul)
def _product(builder: Any, a: Any, b: Any) -> Any:
    rr, ri, ir_, ii = (
        builder.fmul(left, right, flags=_FUSED)
        for left in _halves(builder, a)
        for right in _halves(builder, b)
    )
    parts = builder.fsub(rr, ii, flags=_FUSED), builder.fadd(ri, ir_, flags=_FUSED)
    return _picked(builder, parts[0], range(WIDTH), parts[1])
