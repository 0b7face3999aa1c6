"""A number type for kernels, which holds WIDTH complex numbers and computes with all of them at once.

The matrices of MIMO are too small for vector instructions, but there is one for each frequency. So an entry of a
matrix is a `ComplexVector` of WIDTH frequencies, and the algebra is written as if for one matrix. To use it, this is
all that you need:

    a + b, a - b, a * b                  as for complex numbers; either may be a plain number
    vector(number), conj(a), real(a)     the same number WIDTH times, the conjugate, the real part
    reciprocal(a)                        1 / real(a)
    get(m, i, j), put(m, i, j, a)        an entry of a matrix that `new_matrix` made
    load(row, first)                     row[first : first + WIDTH] of a complex64 or float32 array
    store_power(row, first, a)            write real(a) into a float32 row, cut to 0 and HIGHEST_POWER; NaN is 0

Nothing checks that a row is long enough. The functions below do not compute anything themselves. They tell Numba's
`builder` which instructions to emit.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from allocators.backend import Floats

WIDTH = 16  # with 8, the receiver took a third longer
HIGHEST_POWER = 1e30
_PART = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.ArrayType(_PART, 2)  # the real and the imaginary parts
_ZEROS = ir.Constant(_PART, [0.0] * WIDTH)
_INT = ir.IntType(32)
_FLAGS = ("contract", "reassoc", "nnan", "nsz")  # allow fused multiply-adds, and dropping products with a known 0


class ComplexVector(types.Type):  # type: ignore[misc]
    """Numba's type of WIDTH complex numbers in double precision."""


_VECTOR = ComplexVector("ComplexVector")
register_model(ComplexVector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def new_matrix(rows: int, columns: int) -> Floats:
    """Memory for a matrix of vectors. It starts a cache line, because a vector that straddles two is slow."""
    memory = np.zeros(rows * columns * 2 * WIDTH + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + len(memory) - 8].reshape(rows, columns, 2 * WIDTH)


def _shuffled(builder: Any, values: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(values, values, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffled(builder, builder.insert_element(empty, value, _INT(0)), [0] * WIDTH)


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The real and the imaginary parts of a vector, or of a plain number WIDTH times over."""
    if kind == _VECTOR:
        return [builder.extract_value(value, part) for part in range(2)]
    number = context.make_complex(builder, types.complex128, context.cast(builder, value, kind, types.complex128))
    return [_repeated(builder, number.real), _repeated(builder, number.imag)]


def _arithmetic(emit: Callable[..., list[Any]], *kinds: Any) -> Any:
    """The signature and the generator of an operation. `emit` maps its operands' parts to those of the result."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        operands = [_parts(context, builder, value, kind) for value, kind in zip(values, kinds, strict=True)]
        return cgutils.pack_array(builder, emit(builder, *(part for operand in operands for part in operand)))

    return _VECTOR(*kinds), generate


def _sum(builder: Any, a: Any, b: Any, x: Any, y: Any) -> list[Any]:
    return [builder.fadd(a, x, flags=_FLAGS), builder.fadd(b, y, flags=_FLAGS)]


def _difference(builder: Any, a: Any, b: Any, x: Any, y: Any) -> list[Any]:
    return [builder.fsub(a, x, flags=_FLAGS), builder.fsub(b, y, flags=_FLAGS)]


def _product(builder: Any, a: Any, b: Any, x: Any, y: Any) -> list[Any]:
    ax, by, ay, bx = (builder.fmul(*factors, flags=_FLAGS) for factors in ((a, x), (b, y), (a, y), (b, x)))
    return [builder.fsub(ax, by, flags=_FLAGS), builder.fadd(ay, bx, flags=_FLAGS)]


def _define_operator(emit: Callable[..., list[Any]], *operators: Any) -> None:
    operation = intrinsic(lambda _context, left, right: _arithmetic(emit, left, right))

    def for_vectors(left: Any, right: Any) -> Any:
        return (lambda left, right: operation(left, right)) if _VECTOR in (left, right) else None

    for name in operators:
        overload(name, jit_options={"forceinline": True}, strict=False)(for_vectors)


_define_operator(_sum, operator.add, operator.iadd)
_define_operator(_difference, operator.sub, operator.isub)
_define_operator(_product, operator.mul)


def _unary(emit: Callable[..., list[Any]]) -> Any:
    return intrinsic(lambda _context, operand: _arithmetic(emit, operand))


vector = _unary(lambda builder, x, y: [x, y])
conj = _unary(lambda builder, x, y: [x, builder.fsub(_ZEROS, y, flags=_FLAGS)])
real = _unary(lambda builder, x, y: [x, _ZEROS])
reciprocal = _unary(lambda builder, x, y: [builder.fdiv(ir.Constant(_PART, [1.0] * WIDTH), x), _ZEROS])


def _address(context: Any, builder: Any, kind: Any, array: Any, index: list[Any], target: Any) -> Any:
    item = cgutils.get_item_pointer(context, builder, kind, context.make_array(kind)(context, builder, array), index)
    return builder.bitcast(item, target.as_pointer())


def _entry_parts(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> list[Any]:
    return [_address(context, builder, kind, matrix, [row, column, row.type(at)], _PART) for at in (0, WIDTH)]


def _get(_context: Any, matrix: Any, _row: Any, _column: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = _entry_parts(context, builder, matrix, *values)
        return cgutils.pack_array(builder, [builder.load(part, align=8, typ=_PART) for part in parts])

    return _VECTOR(matrix, types.intp, types.intp), generate


def _put(_context: Any, matrix: Any, _row: Any, _column: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        for part, address in enumerate(_entry_parts(context, builder, matrix, *values[:3])):
            builder.store(builder.extract_value(values[3], part), address, align=8)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, _VECTOR), generate


def _load(_context: Any, row: Any, _first: Any) -> Any:
    is_complex = row.dtype == types.complex64

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        floats = ir.VectorType(ir.FloatType(), 2 * WIDTH if is_complex else WIDTH)
        loaded = builder.load(_address(context, builder, row, values[0], [values[1]], floats), align=4, typ=floats)
        if not is_complex:
            return cgutils.pack_array(builder, [builder.fpext(loaded, _PART), _ZEROS])
        parts = [_shuffled(builder, loaded, list(range(part, 2 * WIDTH, 2))) for part in range(2)]
        return cgutils.pack_array(builder, [builder.fpext(part, _PART) for part in parts])

    fits = row.layout == "C" and (is_complex or row.dtype == types.float32)
    return (_VECTOR(row, types.intp), generate) if fits else None


def _store_power(_context: Any, row: Any, _first: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        power, highest = builder.extract_value(values[2], 0), ir.Constant(_PART, [HIGHEST_POWER] * WIDTH)
        power = builder.select(builder.fcmp_ordered(">", power, _ZEROS), power, _ZEROS)
        power = builder.select(builder.fcmp_ordered("<", power, highest), power, highest)
        floats = builder.fptrunc(power, ir.VectorType(ir.FloatType(), WIDTH))
        builder.store(floats, _address(context, builder, row, values[0], [values[1]], floats.type), align=4)
        return context.get_dummy_value()

    fits = row.layout == "C" and row.dtype == types.float32
    return (types.void(row, types.intp, _VECTOR), generate) if fits else None


get, put, load, store_power = intrinsic(_get), intrinsic(_put), intrinsic(_load), intrinsic(_store_power)
