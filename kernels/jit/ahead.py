"""Compiling on a second core. Numba compiles one kernel at a time, as each is first called."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen

# Its input closes when this process ends, by a kill too, and then it ends as well.
_REHEARSE = """
import os, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
from {module} import {name}
{name}()
"""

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
        _rehearsals[rehearsal] = True
        threading.Thread(target=_run, args=[rehearsal], daemon=True).start()


def _run(rehearsal: Callable[[], object]) -> None:
    code = _REHEARSE.format(module=rehearsal.__module__, name=rehearsal.__name__)
    command = [sys.executable, "-P", "-c", code]
    with suppress(OSError), Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL) as helper:
        helper.wait()
