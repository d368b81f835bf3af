import atexit
import gc
import os
import sys
import traceback


def main() -> None:
    # Libraries make many objects as they load, and little garbage. Looking through them all, again and again and once
    # more at the end, would take a quarter of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    bytes(2**24)  # Once it has freed so large a block, glibc stops handing NumPy's temporaries back to the system.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # Or its idle threads spin for a tenth of a second each.
    try:
        from . import cli
    except Exception:  # A broken installation. Python would exit with 1, the status of a failed check.
        traceback.print_exc()
        sys.exit(3)
    cli.main()


if __name__ == "__main__":
    main()
