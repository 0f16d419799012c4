"""A hint to the processor to load some memory early. It changes no result.

Without it a step takes about 7 % longer with 600 people, and over twice as long with 10,000. numba
has no such function, so this uses private parts of it. Where a version lacks them, it does nothing.
"""

from typing import Any

from numba.extending import lower_builtin, type_callable

from evaclib.core.compiled import inline


def prefetch(array: Any, index: int) -> None:
    """Start loading item `index` of a contiguous array, counted flat."""


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), voidptr_t)
    kind = FunctionType(VoidType(), [voidptr_t, int32_t, int32_t, int32_t])
    function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, keep_close, is_data = map(int32_t, (0, 3, 1))
    builder.call(function, [address, for_reading, keep_close, is_data])


try:
    from llvmlite.ir import FunctionType, VoidType
    from numba.core import types
    from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
except ImportError:
    inline(prefetch)
else:
    type_callable(prefetch)(lambda _: lambda array, index: types.void)
    lower_builtin(prefetch, types.Array, types.Integer)(_emit)
