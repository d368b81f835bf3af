"""One writer at a time in a folder."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..support.errors import RunError, RunWarning

_ENOTSUPP = 524  # Linux's own code, which Lustre and Cray's file systems let out. Python has no name for it.
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, _ENOTSUPP}


@contextmanager
def locked(folder: Path, *, wait: float = 0, warn: bool = True) -> Iterator[None]:
    """Hold a folder, or raise `RunError` if another process still holds it after ``wait`` seconds.

    The operating system frees the lock when a process ends, however it ends. Where the file system has no locks, the
    work goes on without one: a marker file in its place would outlive a killed job, and keep its successor out.
    """
    lock = FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=wait)
    except Timeout:
        raise RunError(f"another run is writing to {folder}; wait for it, or use another folder") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        if warn:
            message = f"{folder} is on a file system without locks; see that only one run writes to it at a time"
            warnings.warn(message, RunWarning, 1)
    try:
        yield
    finally:
        lock.release()
