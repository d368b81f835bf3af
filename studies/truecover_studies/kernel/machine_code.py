"""Numba's cache of machine code, made safe for a home folder that many machines share, and that may fill up.

Whatever goes wrong with it costs a compilation, and never the run.
"""

import gc
import hashlib
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from ..files.locking import locked
from ..support import notices
from ..support.errors import RunError, RunWarning

_PATIENCE_SECONDS = 60  # For another process, which may have been suspended while it compiled.


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash the process, or compute something else."""

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        data = dumps(super().reduce(cres))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, data = payload
        if hashlib.sha256(data).digest() != checksum:
            raise ValueError("wrong checksum")
        return super().rebuild(target_context, pickle.loads(data))


class MachineCodeCache(FunctionCache):
    _impl_class: Any = _Checksummed

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        # Numba numbers its files as they come, so two machines that write at once can each get the other's code.
        machine = repr((numba.__version__, cpu_target.target_context.codegen().magic_tuple()))
        own_folder = folder / hashlib.sha256(machine.encode()).hexdigest()[:16] / function.__name__
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(own_folder)
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = usual

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's public method first imports all of its compiler, which takes ten times as long as loading.
            found = self._load_overload(sig, target_context)
            # Without locks, the same race can still swap the code for two signatures.
            if found is None or found.signature == sig:
                return found
        except Exception:  # Unpickling a damaged file can raise anything.
            pass
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            warnings.warn(
                f"cannot keep the compiled kernel in {self.cache_path} ({error}), so the next run will compile it "
                "again; NUMBA_CACHE_DIR chooses another folder",
                RunWarning,
                1,
            )


def load_or_compile(functions: Sequence[tuple[Any, Any]]) -> None:
    """Make Numba's functions ready for these signatures. Processes that share a cache share the work."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RunError("the built-in methods run only as compiled code; unset NUMBA_DISABLE_JIT")
    with _without_garbage_collection():
        taken_by_others = [needed for needed in functions if not _load_or_compile(*needed, wait=0)]
    for function, signature in taken_by_others:
        notices.compiling()
        if not _load_or_compile(function, signature, wait=_PATIENCE_SECONDS):
            function.compile(signature)


def _load_or_compile(function: Any, signature: Any, wait: float) -> bool:
    """False if another process is still compiling it after ``wait`` seconds."""
    if load(function, signature):
        return True
    with ExitStack() as stack:
        try:
            if function._cache.cache_path:
                stack.enter_context(locked(Path(function._cache.cache_path), wait=wait, warn=False))
        except RunError:
            return False
        except OSError:  # There is no room even for a lock.
            pass
        if not load(function, signature):
            notices.compiling()
            function.compile(signature)
    return True


def load(function: Any, signature: Any) -> bool:
    """False if it would have to be compiled."""
    with global_compiler_lock:
        if signature.args in function.overloads:
            return True
        if found := function._cache.load_overload(signature, function.targetctx):
            function.add_overload(found)
    return found is not None


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """It would take a fifth of the compiler's time, and find little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
