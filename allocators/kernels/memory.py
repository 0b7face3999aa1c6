"""Raw pointers for kernels, and a way to call Python from one.

Numba counts references to every array handed to a function, which would cost more than solving a
30-user problem. A pointer is one word and is indexed like a flat array, without any check.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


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
