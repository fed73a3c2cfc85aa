"""Child processes that use one thread each and cannot outlive their parent."""

import ctypes
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import IO, cast

import psutil

from ensemble.campaign.job.cell import remove_scratch
from ensemble.units import format_size

ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}

_EXITING_SECONDS = 5.0
_PARENT = "ENSEMBLE_PARENT"
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def python_arguments(main: Callable[[], int | None]) -> list[str]:
    """The arguments that make a new interpreter run a function, and exit with what it returns.

    The names come from the function itself, so they follow it when it is moved. `-P` keeps the
    working directory's files from shadowing any module.
    """
    module, name = main.__module__, main.__name__
    return ["-P", "-c", f"from {module} import {name}; raise SystemExit({name}())"]


def spawn(
    main: Callable[[], None], stdin: int, variables: Mapping[str, str]
) -> "subprocess.Popen[bytes]":
    """Run one of our functions in a new interpreter.

    Unlike `multiprocessing`, this does not import the user's script again, so that needs no
    `__main__` guard. A session of its own keeps Ctrl-C for the parent.
    """
    own = {_PARENT: str(os.getpid()), "PYTHONBREAKPOINT": "0"}
    return subprocess.Popen(
        [sys.executable, *python_arguments(main)],
        env={**os.environ, **ONE_THREAD, **own, **variables},
        stdin=stdin,
        stdout=2,  # Our own standard output is for results.
        start_new_session=True,
    )


def give_input(process: "subprocess.Popen[bytes]", message: bytes) -> None:
    """Write all of a process's standard input. One that has died is noticed when it is polled."""
    with suppress(BrokenPipeError), cast(IO[bytes], process.stdin) as stdin:
        stdin.write(message)


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or socket.gethostname()


def end(process: "subprocess.Popen[bytes]") -> None:
    """Kill a spawned process with all that it started. Nothing that it wrote can be torn."""
    descendants: list[psutil.Process] = []
    if process.returncode is None:  # Some may have left its process group.
        with suppress(psutil.Error, OSError):
            os.killpg(process.pid, signal.SIGSTOP)
            descendants = psutil.Process(process.pid).children(recursive=True)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    process.wait()
    for pid in (process.pid, *(descendant.pid for descendant in descendants)):
        remove_scratch(pid)


def follow_parent() -> None:
    """In a spawned process: die when the parent does, even in code that holds the GIL."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # Crashing cells would fill the disk.
    parent = int(os.environ[_PARENT])
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def adopt_orphans(wanted: bool) -> None:
    """In a spawned process: keep even a program that detaches itself among its descendants."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, int(wanted))


def resident_memory(pid: int) -> int:
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0


def cause_of_death(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    hint = ", as happens when memory runs out" if status == -signal.SIGKILL else ""
    return f"was ended by {signal.Signals(-status).name}{hint}"


def cause_of_ending(process: "subprocess.Popen[bytes]") -> str:
    """For a process whose connection has closed."""
    try:
        return cause_of_death(process.wait(_EXITING_SECONDS))
    except subprocess.TimeoutExpired:
        return "closed its connection"


def over_memory(limit: int) -> str:
    return f"used more than a worker's {format_size(limit)} of memory"


def one_thread() -> AbstractContextManager[object]:
    """Hold linear algebra to one thread, since its sums, and so its bits, depend on the count."""
    if all(
        os.environ.get(f"{library}_NUM_THREADS") == "1" for library in ("OMP", "OPENBLAS", "MKL")
    ):
        return nullcontext()
    import scipy.linalg  # noqa: F401 - It brings a BLAS of its own, which must be there to be held.
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits


def trouble(pid: int, status: int | None, memory: int | None) -> str | None:
    """Why a worker must be replaced, if it has exited or is over its memory."""
    if status is not None:
        return cause_of_death(status)
    return over_memory(memory) if memory and resident_memory(pid) > memory else None
