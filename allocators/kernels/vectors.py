"""Instructions that Numba lacks: vector loops over a padded row, raw pointers, and a call into Python.

LLVM vectorises plain loops for long rows, and its checks then cost more than a row of 16 users.
These loops are 25 to 30% faster on short queues. To use them, this is all that you need, in NumPy's words:

    copy_row(out, values, count)                   out[:] = values
    raise_to(out, values, factor, count)           out[:] = maximum(out, values * factor)
    largest_product(first, second, count)          argmax(first * second); of ties, any one
    largest_difference(first, second, count)       argmax(first - second); of ties, any one
    find_leads(out, table, factors, rows, count)   in each column of factors[:, None] * table, the
                                                   largest value less the second largest

A pointer is one word, and is indexed like a flat array without any check. Passing arrays to a helper would cost more
than solving a problem of 30 users. Rows are pointers, and
`count` is their length: a positive multiple of WIDTH. The functions below do not
compute anything themselves. They tell Numba's `builder` which instructions to emit, WIDTH numbers at a time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

WIDTH = 8
_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(_INDEX, WIDTH)


@register_jitable  # type: ignore[untyped-decorator]
def padded_length(count: int, width: int) -> int:
    """The next multiple of `width`."""
    return (count + width - 1) // width * width


def aligned_floats(count: int) -> NDArray[np.float64]:
    """Memory that starts a cache line. A vector that straddles two is slow to read back."""
    memory = np.empty(count + WIDTH)
    first = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[first : first + count]


def _pointer(_context: Any, array: Any, index: Any) -> Any:
    """`pointer(array, index)`: the array from flat `index` on. Python must own the array."""
    if array.layout != "C":  # a pointer would misread it, so it does not compile
        return None

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


def _pointer_from(_context: Any, start: Any, _index: Any) -> Any:
    """`pointer_from(start, index)`: the same memory from `index` on."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return start(start, types.intp), generate


def _call_python(_context: Any, _function_id: Any, _request: Any, _count: Any) -> Any:
    """`call_python(id(function), request, count)`. An exception, Ctrl-C included, leaves the kernel at once."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        numbers = [python.long_from_longlong(number) for number in arguments[1:]]
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), numbers)
        for reference in (*numbers, result):
            python.decref(reference)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), generate


pointer = intrinsic(_pointer)
pointer_from = intrinsic(_pointer_from)
call_python = intrinsic(_call_python)


def _at(builder: Any, row: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(row, [index]), _VECTOR.as_pointer())


def _load(builder: Any, row: Any, index: Any) -> Any:
    return builder.load(_at(builder, row, index), align=8, typ=_VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _repeated(builder: Any, value: Any) -> Any:
    """A vector that holds this value in every place."""
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffled(builder, builder.insert_element(empty, value, _INDEX(0)), [0] * WIDTH)


def _larger(builder: Any, new: Any, old: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", new, old), new, old)


def _smaller(builder: Any, new: Any, old: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", new, old), new, old)


def _copy_row(_context: Any, out: Any, values: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        out, values, count = arguments
        with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(WIDTH)) as (index, _):
            builder.store(_load(builder, values, index), _at(builder, out, index), align=8)
        return context.get_dummy_value()

    return types.void(out, values, types.int64), generate


def _raise_to(_context: Any, out: Any, values: Any, _factor: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        out, values, factor, count = arguments
        factors = _repeated(builder, factor)
        with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(WIDTH)) as (index, _):
            old, new = _load(builder, out, index), builder.fmul(_load(builder, values, index), factors)
            builder.store(_larger(builder, new, old), _at(builder, out, index), align=8)
        return context.get_dummy_value()

    return types.void(out, values, types.float64, types.int64), generate


def _find_leads(_context: Any, out: Any, table: Any, factors: Any, _rows: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        out, table, factors, rows, count = arguments
        zeros = ir.Constant(_VECTOR, None)
        with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(WIDTH)) as (index, _):
            best, second = cgutils.alloca_once_value(builder, zeros), cgutils.alloca_once_value(builder, zeros)
            with cgutils.for_range(builder, rows) as row:
                factor = _repeated(builder, builder.load(builder.gep(factors, [row.index])))
                new = builder.fmul(_load(builder, table, builder.add(builder.mul(row.index, count), index)), factor)
                loser = _smaller(builder, new, builder.load(best))
                builder.store(_larger(builder, loser, builder.load(second)), second)
                builder.store(_larger(builder, new, builder.load(best)), best)
            builder.store(builder.fsub(builder.load(best), builder.load(second)), _at(builder, out, index), align=8)
        return context.get_dummy_value()

    return types.void(out, table, factors, types.int64, types.int64), generate


def _largest(first: Any, second: Any, operation: str) -> Any:
    """Each place of a vector keeps the largest value that it has seen, and its index. Then the places compete."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first, second, count = arguments
        lanes = ir.Constant(_INDICES, list(range(WIDTH)))
        tops = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [float("-inf")] * WIDTH))
        places = cgutils.alloca_once_value(builder, lanes)

        def keep_larger(values: Any, their_places: Any) -> None:
            larger = builder.fcmp_ordered(">", values, builder.load(tops))
            builder.store(builder.select(larger, values, builder.load(tops)), tops)
            builder.store(builder.select(larger, their_places, builder.load(places)), places)

        with cgutils.for_range_slice(builder, _INDEX(0), count, _INDEX(WIDTH)) as (index, _):
            values = getattr(builder, operation)(_load(builder, first, index), _load(builder, second, index))
            keep_larger(values, builder.add(lanes, _repeated(builder, index)))
        for distance in (4, 2, 1):  # fold the vector in halves
            order = [lane ^ distance for lane in range(WIDTH)]
            keep_larger(_shuffled(builder, builder.load(tops), order), _shuffled(builder, builder.load(places), order))
        return builder.extract_element(builder.load(places), _INDEX(0))

    return types.int64(first, second, types.int64), generate


def _largest_product(_context: Any, first: Any, second: Any, _count: Any) -> Any:
    return _largest(first, second, "fmul")


def _largest_difference(_context: Any, first: Any, second: Any, _count: Any) -> Any:
    return _largest(first, second, "fsub")


largest_difference = intrinsic(_largest_difference)
find_leads = intrinsic(_find_leads)
copy_row = intrinsic(_copy_row)
raise_to = intrinsic(_raise_to)
largest_product = intrinsic(_largest_product)
