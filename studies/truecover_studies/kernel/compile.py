"""How the kernel is compiled, and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from truecover import linalg

from .machine_code import MachineCodeCache

Array = np.ndarray[Any, Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: reassociation breaks the logarithm, and the kernel relies on infinities and NaN. With explicit fused
# multiply-adds in its place, every processor draws the same bits. No reference counting (_nrt): the kernel allocates
# nothing, and counting references to array views would cost more than the arithmetic on them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}


class _OnlyForLinking(JITCodeLibrary):
    """Numba would optimise a callee and make machine code of it, and then do both again within each of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library, state.flags.no_compile = _OnlyForLinking(state.targetctx.codegen(), function.__name__), True
        result = super().compile_extra(function)
        name = bytearray().copy  # Numba knows a compiled function by a built-in one, which nothing will call.
        state.targetctx.insert_user_function(name, result.fndesc, [result.library])
        return result._replace(entry_point=name)


_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "pipeline_class": _CalleeCompiler}


def compiled(function: Function) -> Function:
    """A function that other compiled functions call."""
    return cast(Function, numba.njit(function, **_OPTIONS | _INTERNAL))


def inlined(function: Function) -> Function:
    """A small function that must become part of its caller's loop for that loop to be vectorised."""
    return cast(Function, numba.njit(function, forceinline=True, **_OPTIONS | _INTERNAL))


def cached(function: Function, **options: Any) -> Function:
    """An entry point, which Python calls, or a step. Its code is kept on disk if any cache folder is writable."""
    dispatcher: Any = numba.njit(function, **_OPTIONS | options)
    if folder := cache_folder():
        with suppress(RuntimeError):  # Numba found nowhere to write.
            dispatcher._cache = MachineCodeCache(function, folder)
    return cast(Function, dispatcher)


@cache
def cache_folder() -> Path | None:
    """A folder named after the whole kernel's source: Numba alone would not notice a change in a callee's file."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(linalg.__file__)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir(), "truecover", digest)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
