"""Compiling on a second core. Numba compiles one kernel at a time, as each is first called."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

_rehearsals: dict[Callable[[], object], bool] = {}
"""Whether each has been started."""


def compile_ahead(rehearsal: Callable[[], object]) -> None:
    """If this process comes to compile, have another call `rehearsal` meanwhile.

    That is a module's function which calls, on trivial input, kernels that are needed later. They
    are then found compiled. No result depends on it, so it may fail or be cut short.
    """
    _rehearsals.setdefault(rehearsal, False)


def start_rehearsals() -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cores == 1 or "SLURM_JOB_ID" in os.environ:  # A job's memory is its workers'.
        return
    for rehearsal in [rehearsal for rehearsal, started in _rehearsals.items() if not started]:
        _rehearsals[rehearsal], name = True, rehearsal.__name__
        code = f"from {rehearsal.__module__} import {name}; {name}()"
        quiet = subprocess.DEVNULL
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet
            )
            threading.Thread(target=helper.wait, daemon=True).start()
