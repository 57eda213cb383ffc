"""The program ``pyembedpq``: the command line, in a process set up to start quickly."""

import gc
import os
import sys


def run() -> int:
    # Importing NumPy makes many objects and no garbage, and its threads help only large matrices.
    gc.set_threshold(100_000)
    if sys.argv[1:2] != ["network"]:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from pyembedpq.cli import main

    status = main()
    gc.freeze()  # spares a last collection
    return status


if __name__ == "__main__":
    raise SystemExit(run())
