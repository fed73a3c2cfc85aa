"""A job in a child process, where a crash, a hang or a hunger for memory harms nothing else."""

import math
import re
import resource
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.arrays import BoolArray
from ensemble.campaign.grid import Region, cell_in
from ensemble.campaign.spec import Spec
from ensemble.errors import EnsembleError
from ensemble.runner import processes
from ensemble.runner.worker.child import Child, Notice, Parent, new_child
from ensemble.runner.worker.evaluate import Evaluator, Results
from ensemble.runner.worker.failures import CellTimeout, Crash, show_warnings_again
from ensemble.runner.worker.packed_job import PackedJob
from ensemble.units import format_duration

_POLL_SECONDS = 0.05
_QUICK_SECONDS = 0.02
_IDLE_SECONDS = 10.0
_MOST_TOGETHER = 16_384
# Cells go together only while they are quick, so after this long one of them is likely stuck.
_PATIENCE_TOGETHER = 10.0
_MOST_WARMING_SECONDS = 600.0
# A longer gap between two looks at the clock means that the process was suspended.
_LONGEST_STEP = 1.0
_LEAVE = "leave"


@dataclass(frozen=True)
class Reply:
    results: Results
    seconds: float
    warmed: bool
    """Whether some of that time went on importing or compiling."""
    peak_memory: int


class Sandbox:
    """Computes regions in a child, which is started again after each crash."""

    def __init__(
        self,
        spec: Spec,
        packed_job: PackedJob,
        inputs: dict[str, Path],
        memory: int | None,
        cell_timeout: float | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> None:
        self._serve, self._memory = partial(_serve_regions, spec, packed_job, inputs), memory
        self._cell_timeout, self._variables = cell_timeout, variables or {}
        self._child: Child | None = None
        self._wary = 0
        """How many cells to send singly after a timeout, since stuck cells often have company."""

    def compute(self, region: Region, patience: float | None = None) -> Reply:
        """A region's results. Raises `Crash`, or `TimeoutError` after `patience` seconds."""
        if self._child is None:
            self._child = new_child(**self._variables)
            try:
                self._ask(self._child, None, None)
                self._ask(self._child, self._serve, None)
            except Crash as crash:
                raise EnsembleError(f"The job could not be loaded: {crash}") from crash
        reply: Reply = self._ask(self._child, region, patience)
        return reply

    def __call__(self, results: Results, todo: BoolArray) -> None:
        """As an `Evaluator` does, but a cell fails if it overruns, or twice ends its process."""
        waiting, span, suspects = np.flatnonzero(todo), 1, 0
        while len(waiting):
            first = int(waiting[0])
            # Cells go together while they are quick, neighbours, and not under suspicion.
            ahead = waiting[: 1 if suspects or self._wary else span]
            most = int(np.count_nonzero(ahead - first == np.arange(len(ahead))))
            region = _leading(results.region, first, most)
            count, patience = math.prod(map(len, region)), self._cell_timeout
            if patience and count > 1:
                patience = min(patience, _PATIENCE_TOGETHER)
            try:
                reply = self.compute(region, patience)
            except TimeoutError:
                self._wary = max(count, 256)
                if count > 1:
                    continue
                limit = format_duration(patience or 0)
                results.fail(first, CellTimeout(f"the cell was still running after {limit}."))
            except Crash as crash:
                if not suspects:
                    suspects = count
                    continue
                results.fail(first, crash)
            else:
                for name, values in reply.results.values.items():
                    results.values[name][first : first + count] = values
                failures = reply.results.failures
                results.failures.merge(failures.errors, failures.warnings)
                fitting = int(count * _QUICK_SECONDS / reply.seconds)
                span = max(1, min(fitting, 4 * max(span, count), _MOST_TOGETHER))
            waiting, suspects = waiting[count:], max(suspects - 1, 0)
            self._wary = max(self._wary - 1, 0)

    def _ask(self, child: Child, request: object, patience: float | None) -> Any:
        """With no request, this waits for a new child to be ready."""
        try:
            if request is not None:
                child.connection.send(request)
            answer = self._await(child, patience)
        except (EOFError, ConnectionError):
            cause = processes.cause_of_ending(child.process)
            self.close()
            raise Crash(f"the job's process {cause}.") from None
        except BaseException:
            self.close()
            raise
        if isinstance(answer, EnsembleError):
            raise answer
        return answer

    def _await(self, child: Child, patience: float | None) -> Any:
        """The child's answer. Time that it reports as spent on warming up tries no patience."""
        spent, warming, looked = 0.0, 0.0, time.monotonic()
        while True:
            if child.connection.poll(_POLL_SECONDS):
                if isinstance(message := child.receive(), float):
                    warming = min(warming + message, _MOST_WARMING_SECONDS)
                elif not isinstance(message, Notice):
                    return message
            if self._memory and processes.resident_memory(child.process.pid) > self._memory:
                raise OutOfMemory(f"the job {processes.over_memory(self._memory)}.")
            now = time.monotonic()
            spent, looked = spent + min(now - looked, _LONGEST_STEP), now
            if patience is not None and spent - warming > patience:
                raise TimeoutError

    def release(self) -> Child | None:
        """The child, if one is alive, with its job and kernels loaded, for other work."""
        if self._child:
            with suppress(Crash, TimeoutError):
                self._ask(self._child, _LEAVE, _PATIENCE_TOGETHER)
        child, self._child = self._child, None
        return child

    def close(self) -> None:
        if self._child:
            self._child.end()
            self._child = None


class Sandboxes:
    """A sandbox for each thread that computes, kept from block to block.

    One that goes unused is closed, since a user's own Dask worker never hears that a run is over.
    """

    def __init__(self, make: Callable[[], Sandbox]) -> None:
        self._make = make
        self._idle: dict[int, tuple[Sandbox, threading.Timer]] = {}

    def __call__(self, results: Results, todo: BoolArray) -> None:
        # By thread, since a child is killed when the thread that started it ends.
        thread = threading.get_ident()
        sandbox = self._take(thread) or self._make()
        try:
            sandbox(results, todo)
        finally:
            timer = threading.Timer(_IDLE_SECONDS, self._close, [thread])
            timer.daemon = True
            self._idle[thread] = sandbox, timer
            timer.start()

    def _take(self, thread: int) -> Sandbox | None:
        if (idle := self._idle.pop(thread, None)) is None:
            return None
        idle[1].cancel()
        return idle[0]

    def _close(self, thread: int) -> None:
        if sandbox := self._take(thread):
            sandbox.close()

    def close(self) -> None:
        for thread in list(self._idle):
            self._close(thread)


def _leading(region: Region, first: int, most: int) -> Region:
    """The largest rectangle of at most `most` consecutive cells that starts at a flat index."""
    spans: list[range] = []
    for whole, at in zip(region[::-1], cell_in(region, first)[::-1], strict=True):
        spans.append(range(at, min(at + most, whole.stop)))
        most = most // len(whole) if spans[-1] == whole else 1
    return tuple(spans[::-1])


class OutOfMemory(Crash):
    """The cell needed more memory than a worker has."""


class WarmUpWatcher:
    """Sends the parent the seconds for which the main thread is found importing or compiling."""

    _MODULES = ("numba.core.compiler", "numba.core.caching", "ensemble_kernels.jit", "importlib")

    def __init__(self, parent: Parent) -> None:
        self.warmed = False
        self._parent, self._ended = parent, threading.Event()
        self._thread = threading.Thread(
            target=self._watch, args=[threading.get_ident()], daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        self._ended.set()
        self._thread.join()

    def _watch(self, thread: int) -> None:
        while True:
            start = time.monotonic()
            if self._ended.wait(_POLL_SECONDS):
                return
            frames = traceback.walk_stack(sys._current_frames()[thread])
            modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
            if any(module.startswith(self._MODULES) for module in modules):
                self.warmed = True
                self._parent.send(min(time.monotonic() - start, _LONGEST_STEP))


def peak_memory() -> int:
    try:  # On Linux `getrusage` would report the parent's peak, if that was higher.
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    except (OSError, IndexError):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _serve_regions(
    spec: Spec, packed_job: PackedJob, inputs: dict[str, Path], parent: Parent
) -> None:
    """In a sandbox's child: compute each region that comes."""
    processes.adopt_orphans(True)
    watcher = WarmUpWatcher(parent)
    try:
        evaluate = Evaluator(packed_job.open(spec.job), spec, inputs.__getitem__)
    except Exception as error:
        parent.send(EnsembleError(f"The job could not be loaded in a new process: {error}"))
        return
    parent.send(None)
    while (region := parent.connection.recv()) != _LEAVE:
        watcher.warmed, start = False, time.perf_counter()
        results = Results.blank(spec, region)
        evaluate(results, spec.grid.wanted(region).reshape(-1))
        parent.send(Reply(results, time.perf_counter() - start, watcher.warmed, peak_memory()))
    watcher.stop()
    show_warnings_again()  # The run's log has none of them yet.
    processes.adopt_orphans(False)
    parent.send(None)
