import sys
import traceback


def main() -> None:
    try:
        from . import cli
    except Exception:  # A broken installation. Python would exit with 1, the status of a failed check.
        traceback.print_exc()
        sys.exit(3)
    cli.main()


if __name__ == "__main__":
    main()
