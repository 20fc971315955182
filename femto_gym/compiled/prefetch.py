"""Telling the processor which memory a kernel will read next."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LINE = 64  # bytes
_WHOLE = ir.IntType(32)


def _prefetch(_: Any, array: Any) -> Any:
    """Start loading the first two cache lines of an array. It never faults."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WHOLE, _WHOLE, _WHOLE])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in (0, _LINE):
            address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [_WHOLE(offset)])
            builder.call(hint, [address, _WHOLE(0), _WHOLE(3), _WHOLE(1)])  # read, keep, data

    return types.none(array), emit


prefetch: Any = intrinsic(_prefetch)
