"""Numba's dispatcher, changed to compile less and to load what it has compiled sooner.

Both short cuts reach deep into Numba, and are taken only with the release that is tested.
"""

import gc
import hashlib
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, codegen, compiler, registry, serialize, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ensemble_kernels.jit import ahead, files
from ensemble_kernels.jit.compatibility import is_tested

_NOTICE = "Compiling kernels. This takes some seconds, and the result is kept for later runs."
_SECONDS_BETWEEN_NOTICES = 60.0
_HARMLESS_SETTINGS = ("NUMBA_NUM_THREADS", "NUMBA_CACHE_DIR", "NUMBA_THREADING_LAYER")


class _Dispatcher(registry.CPUDispatcher):
    _next_notice = 0.0

    def compile(self, signature: Any) -> Any:
        """The first process to need a kernel compiles it; the others wait, then load its result."""
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments in self.overloads or not isinstance(self._cache, _Cache):
            return super().compile(signature)
        with global_compiler_lock, _without_collection():
            if self._cache.read(signature) is not None:
                return super().compile(signature)
            if time.monotonic() > _Dispatcher._next_notice:
                _Dispatcher._next_notice = time.monotonic() + _SECONDS_BETWEEN_NOTICES
                files.log.warning(_NOTICE)
            with files.turn_to_compile(self._cache.name(signature)) as is_locked:
                if is_locked and self._cache.read(signature) is None:
                    ahead.start_rehearsals()
                return super().compile(signature)


class Kernel(_Dispatcher):
    """What Python calls. Another kernel calls a twin, which is compiled only as far as linking.

    A caller takes in its callees' LLVM code. Their own machine code, and the wrappers that convert
    Python's arguments for them, would never run, and are a third of the compiler's work.
    """

    _twin: _Dispatcher | None = None

    @classmethod
    def of(cls, function: Any, options: dict[str, Any], source: str) -> "Kernel":
        """`source` is a hash of all the text that the function's code depends on."""
        options = {**options, "nopython": True}
        variables = options.pop("locals", {})
        kernel = cls(function, variables, options)
        kernel._cache = _Cache(kernel, source, is_whole=True)
        if is_tested():
            for_linking = options | {"no_cpython_wrapper": True}
            kernel._twin = twin = _Dispatcher(function, variables, for_linking, _LinkingCompiler)
            twin._cache = _Cache(twin, source, is_whole=False)
        return kernel

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._twin or self)


class _LinkingLibrary(codegen.JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        """Keep the code for callers, and compile only the variables that Numba sets."""
        self._finalize_dynamic_globals()
        self._finalized = True
        whole = self._get_module_for_linking()
        names = (v.name for v in whole.global_variables if v.name.startswith("_ZN08NumbaEnv"))
        lines = [f'@"{name}" = common global ptr null' for name in names]
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = binding.parse_assembly("\n".join([str(empty), *lines]))
        super()._finalize_final_module()


class _LinkingCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkingLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Cache(caching.NullCache):
    """A file for each signature. Only whole kernels are of use to another node."""

    def __init__(self, dispatcher: Any, source: str, *, is_whole: bool) -> None:
        self._dispatcher, self._source, self._is_whole = dispatcher, source, is_whole

    def name(self, signature: Any) -> str:
        function, options = self._dispatcher.py_func, self._dispatcher.targetoptions
        parts = (
            (self._source, function.__module__, function.__qualname__, self._is_whole),
            (function.__code__.co_firstlineno, list(function.__code__.co_positions())),
            sorted((k, sorted(v) if isinstance(v, set) else v) for k, v in options.items()),
            [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            str(signature),
            _platform(self._dispatcher.targetctx),
        )
        return f"{function.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:32]}"

    def read(self, signature: Any) -> bytes | None:
        return files.read(self.name(signature), share=self._is_whole)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (content := self.read(signature)) is None:
            return None
        compiled_for, symbols, parts = pickle.loads(content)
        if compiled_for != signature:  # Two types may have one name.
            return None
        # Numba would first import all that it can compile, and SciPy, which few kernels need.
        rtsys.initialize(context)
        if not (is_tested() and all(map(binding.address_of_symbol, symbols))):
            context.refresh()
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Addresses, which hold in this process alone.
            return
        module = result.library._get_module_for_linking()
        needed = (v.name for v in (*module.functions, *module.global_variables) if v.is_declaration)
        symbols = [name for name in needed if binding.address_of_symbol(name)]
        content = serialize.dumps((signature, symbols, result._reduce()))
        files.write(self.name(signature), content, share=self._is_whole)


@cache
def _platform(context: Any) -> str:
    """The CPU with each of its features, and all else that could change the code made for it."""
    settings = {k: v for k, v in os.environ.items() if k.startswith("NUMBA_")}
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    chosen = sorted(item for item in settings.items() if item[0] not in _HARMLESS_SETTINGS)
    return repr((context.codegen().magic_tuple(), sys.version, versions, chosen))


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, which the garbage collector would keep visiting."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
