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

from truecover import linalg

from .machine_code import MachineCodeCache

Array = np.ndarray[Any, Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: reassociation breaks the logarithm, and the kernel relies on infinities and NaN. With explicit fused
# multiply-adds in its place, every processor draws the same bits. No reference counting (_nrt): the kernel allocates
# nothing, and counting references to array views would cost more than the arithmetic on them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}  # Saves compile time; Python cannot call such a function.


def compiled(function: Function) -> Function:
    """A function that other compiled functions call."""
    return cast(Function, numba.njit(function, **_OPTIONS | _INTERNAL))


def inlined(function: Function) -> Function:
    """A small function that must become part of its caller's loop for that loop to be vectorised."""
    return cast(Function, numba.njit(function, forceinline=True, **_OPTIONS | _INTERNAL))


def spliced(function: Function) -> Function:
    """A function that mostly calls others. Numba optimises a callee again inside each of its callers, so pasting the
    middle layers into the entry points halves the time to compile.
    """
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS | _INTERNAL))


def entry_point(function: Function) -> Function:
    """A function that Python calls. It is compiled on first use, and kept on disk if any cache folder is writable."""
    dispatcher: Any = numba.njit(function, **_OPTIONS)
    if not numba.config.DISABLE_JIT and (folder := cache_folder()):  # type: ignore[attr-defined]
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
