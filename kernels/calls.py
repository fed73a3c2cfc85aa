"""Calls of compiled functions by their addresses.

An integrator that calls a model this way is compiled once and cached, whatever the model.
"""

from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]

Kinds = tuple[Any, ...]
"""The Numba types of a function's arguments."""


@lru_cache(maxsize=128)
def address_of(function: Any, kinds: Kinds) -> int:
    """Where a Numba function's code is, or 0 if it returns a value. It must be kept alive."""
    if kinds not in function.overloads:
        function.compile(kinds)
    compiled = function.overloads[kinds]
    if compiled.signature.return_type != types.none:
        return 0
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def caller(kinds: Kinds) -> Any:
    """Make `call(address, arguments)`, through which an exception reaches Python."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention, arguments = context.call_conv, cgutils.unpack_tuple(builder, given[1])
        pointer = ir.PointerType(convention.get_function_type(types.none, kinds))
        function = builder.inttoptr(given[0], pointer)
        status, _ = convention.call_function(builder, function, types.none, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        return types.none(types.int64, types.Tuple(kinds)), generate

    return call
