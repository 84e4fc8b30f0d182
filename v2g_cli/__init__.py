"""The ``v2g`` command. It imports the other three packages, and their heavy parts only when a command runs."""

import os
import sys

__all__ = ["main"]


def main() -> None:
    """Run the command. Bad input exits with 2, failed days with 1, and an interrupt with 130."""
    # The work is many small problems, for which more threads only cost. NumPy reads these as it loads.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    try:
        from v2g_cli.app import run
    except ModuleNotFoundError as error:
        print(f"error: the command needs {error.name}; install v2g-env with its dependencies", file=sys.stderr)
        sys.exit(2)
    run()
