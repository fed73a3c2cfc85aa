"""The one place that says how kernels are compiled and where their machine code is kept."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numpy.typing import NDArray

from ensemble_kernels.jit.compatibility import blaming_numba

with blaming_numba():
    from ensemble_kernels.jit.dispatcher import Kernel

BoolArray = NDArray[np.bool_]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
Keys = NDArray[np.uint64]
Indices = NDArray[np.uint32]
"""Unsigned, so that Numba does not test each one for a negative value."""
Whole = Any
"""An int. Constants are passed as np.int64: Numba compiles a callee anew for each literal."""

_KERNEL_FILES = list(Path(__file__).parents[1].rglob("*.py"))
_IMPORT = re.compile(r"^.*\bimport\b(?:[^\n(]*\([^)]*\)|.*)", re.MULTILINE)

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the GIL a worker answers the scheduler while it computes. NumPy's error model drops the
# test before each division, which would keep loops from vectorising. C never calls a kernel.
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Unless these are stated, a kernel inherits them from whichever caller is compiled first.
OPTIONS |= {"fastmath": False, "forceinline": False, "_nrt": True}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit` with the project's options, compiled once a machine."""
    if function is None:
        return lambda function: _cached(function, options)
    return _cached(function, options)


# For kernels that allocate nothing: counting references to their arrays can cost more than their
# arithmetic. Python cannot call an `inner` one.
inner = kernel(_nrt=False, no_cpython_wrapper=True)
inlined = kernel(_nrt=False, forceinline=True)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    settings = OPTIONS | options
    if not settings.pop("cache", True) or numba.config.DISABLE_JIT:
        return cast(Function, numba.njit(**settings)(function))
    source = _source_digest(Path(function.__code__.co_filename))
    return cast(Function, Kernel.of(function, settings, source))


@cache
def _source_digest(module: Path) -> str:
    """A hash of a module and of every kernel module that it imports, directly or not.

    Numba sees a change only in the file that it compiles, and would keep a callee's old code.
    """
    found, waiting = {module, *Path(__file__).parent.glob("*.py")}, [module]
    while waiting:
        new = _imported_kernels(waiting.pop()) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"\0".join(sorted(file.read_bytes() for file in found))).hexdigest()


@cache
def _imported_kernels(module: Path) -> set[Path]:
    """Every kernel file whose name is in a module's imports, so that no form of one is missed."""
    imports = _IMPORT.findall(module.read_text(encoding="utf-8"))
    words = set(re.findall(r"\w+", " ".join(imports)))
    return {file for file in _KERNEL_FILES if file.stem in words}
