"""Raw pointers for kernels.

Numba counts references to every array handed to a function, which would cost more than solving a
30-user problem. A pointer is one word and is indexed like a flat array, without any check.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _pointer(_context: Any, array: Any, index: Any) -> Any:
    """`pointer(array, index)`: the contiguous array from flat `index` on. Python must own the array."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


def _call(_context: Any, _address: Any, _request: Any, _count: Any) -> Any:
    """`call(address, request, count)`: run a C function of two integers."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64), ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), generate


pointer = intrinsic(_pointer)
call = intrinsic(_call)
