"""Numba's cache of machine code, made safe for a home folder that many machines share, and that may fill up.

Whatever goes wrong with it costs a compilation, and never the run.
"""

import hashlib
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from ..files.locking import locked
from ..support.errors import RunError, RunWarning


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
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder / hashlib.sha256(machine.encode()).hexdigest()[:16])
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = usual

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
            # Without locks, the same race can still swap the code for two signatures.
            if found is None or found.signature.args == tuple(sig):
                return found
        except Exception:  # Unpickling a damaged file can raise anything.
            pass
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            with locked(Path(self.cache_path), wait=10, warn=False):
                super().save_overload(sig, data)
        except RunError:  # Another process is saving the same.
            pass
        except Exception as error:
            warnings.warn(
                f"cannot keep the compiled kernel in {self.cache_path} ({error}), so the next run will compile it "
                "again; NUMBA_CACHE_DIR chooses another folder",
                RunWarning,
                1,
            )
