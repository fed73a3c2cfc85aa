"""The default workers: a child process a core, each on a connection of its own and no network."""

import logging
import os
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from multiprocessing.connection import wait
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any

import psutil

from ensemble import machine
from ensemble.campaign.job.declaration import Job
from ensemble.cube.overdue import OverdueBlock
from ensemble.cube.storage.claim import SupersededError
from ensemble.errors import EnsembleError, InputError
from ensemble.runner import processes
from ensemble.runner.pools.pool import Outcome, Pool, WorkerLostError
from ensemble.runner.pools.scheduler import raise_file_limit
from ensemble.runner.worker.block import BlockTask, RunConfig, serve_blocks
from ensemble.runner.worker.child import Child, Notice, Parent, new_child

log = logging.getLogger(__name__)


_CHECK_SECONDS = 0.1
_MOST_FALSE_STARTS = 3
_MOST_SPARES = 8


class ChildrenPool(Pool):
    """Workers are our own children, so that the driver knows why one died and none outlives it.

    They are started as there is work for them, and the first is the one that timed the sample.
    """

    name = "local workers"

    def __init__(self, workers: int | None, memory: int | None) -> None:
        super().__init__()
        self._workers, self._memory = workers, memory
        self._children: list[Child] = []
        self._serving: set[Child] = set()
        self._held: set[int] = set()
        self._false_starts = 0
        self._checked_at = 0.0

    @cached_property
    def size(self) -> int:
        return self._workers or machine.cores()

    @cached_property
    def memory(self) -> int:
        return self._memory or machine.memory() // self.size

    def prepare(self) -> None:
        if problem := raise_file_limit(self.size):
            raise InputError(problem)
        self.cleanup.callback(self._end_children)

    def expect_work(self) -> None:
        self._grow_to(self.size - 1)

    def adopt(self, child: Child) -> None:
        self._children.insert(0, child)

    def _grow_to(self, count: int) -> None:
        while len(self._children) < count:
            self._children.append(new_child())

    def _serve_with(self, serve: Callable[[Parent], None]) -> None:
        """Have each child call this, now or as soon as it is ready."""
        self._serve = serve
        for child in self._children:
            self._put_to_work(child)

    def _put_to_work(self, child: Child) -> None:
        if child.is_ready and child not in self._serving:
            with suppress(OSError):  # One that has died is noticed when it is polled.
                child.connection.send(_redirect_output)
                send_handle(child.connection, self.output, child.process.pid)
                child.connection.send(self._serve)
                self._serving.add(child)

    def _listen(self, timeout: float) -> list[tuple[Child, Any]]:
        """What workers have sent, waiting up to `timeout` seconds for the first."""
        children, heard = {child.connection: child for child in self._children}, []
        for child in map(children.__getitem__, wait(list(children), timeout)):  # type: ignore[arg-type]
            try:
                message = child.receive()
            except EOFError:
                self._lose(child, processes.cause_of_ending(child.process))
                continue
            if child not in self._serving:
                self._put_to_work(child)
            elif not isinstance(message, Notice):
                heard.append((child, message))
        return heard

    @abstractmethod
    def _has_workers(self) -> bool:
        """Whether any has got as far as to take blocks."""

    def maintain(self, remaining: int) -> None:
        if time.monotonic() - self._checked_at > _CHECK_SECONDS:
            self._checked_at = time.monotonic()
            for child in list(self._children):
                if cause := processes.trouble(child.process.pid, child.process.poll(), self.memory):
                    self._lose(child, cause)
        self._grow_to(min(self.size, remaining))

    def _lose(self, child: Child, cause: str) -> None:
        self._false_starts = 1 if self._has_workers() else self._false_starts + 1
        self._dismiss(child)
        if self._false_starts > _MOST_FALSE_STARTS * self.size:
            raise EnsembleError(f"Workers cannot start: the last {cause}. See its error above.")
        log.warning("A worker %s. Starting another.", cause)

    def _dismiss(self, child: Child) -> None:
        self._children.remove(child)
        self._serving.discard(child)
        child.end()

    def _stand_in_for(
        self, held: set[int], overdue: Sequence[OverdueBlock], remaining: int
    ) -> None:
        """A spare stands in for each process that is `held`, and that one goes when it is free."""
        freed, self._held = self._held - held, held
        for child in [child for child in self._children if child.process.pid in freed]:
            if len(self._children) > self.size + len(held):
                self._dismiss(child)
        # Until a block has finished they may all just be long, which one spare will show.
        is_known = all(block.usual_seconds is not None for block in overdue)
        most = max(self.size, _MOST_SPARES) if is_known else 1
        wanted = min(self.size + min(len(held), most), remaining)
        if held and len(self._children) < wanted and self._has_room():
            log.info("Starting a spare worker, since an overdue block holds one.")
            self._children.append(new_child())

    def _has_room(self) -> bool:
        used = [processes.resident_memory(child.process.pid) for child in self._children]
        free = min(psutil.virtual_memory().available, machine.memory() - sum(used))
        return bool(free > 2 * max(used, default=0))

    def _end_children(self) -> None:
        while self._children:
            self._children.pop().end()


def _redirect_output(parent: Parent) -> None:
    output = recv_handle(parent.connection)
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.close(output)


class LocalPool(ChildrenPool):
    """A worker has one block at a time, so no block waits behind another."""

    def start(self, run_config: RunConfig, job: Job) -> None:
        self._waiting: deque[BlockTask] = deque()
        self._tasks: dict[Child, BlockTask] = {}
        self._ended: list[Outcome] = []
        self._stuck: set[Child] = set()
        self._serve_with(partial(serve_blocks, run_config))

    def _has_workers(self) -> bool:
        return bool(self._serving)

    def _dismiss(self, child: Child) -> None:
        super()._dismiss(child)
        self._stuck.discard(child)
        if task := self._tasks.pop(child, None):
            self._ended.append((task, WorkerLostError()))

    def work_around(self, overdue: Sequence[OverdueBlock], remaining: int) -> None:
        late = {block.block for block in overdue}
        self._stuck |= {child for child, task in self._tasks.items() if task.block in late}
        self._stand_in_for({child.process.pid for child in self._stuck}, overdue, remaining)

    def capacity(self, remaining: int) -> int:
        return max(len(self._serving), 1)

    def submit(self, task: BlockTask) -> None:
        self._waiting.append(task)

    def collect(self, timeout: float) -> list[Outcome]:
        for child in self._children:
            if self._waiting and child in self._serving and child not in self._tasks:
                self._tasks[child] = task = self._waiting.popleft()
                with suppress(OSError):
                    child.connection.send(task)
        for child, outcome in self._listen(0 if self._ended else timeout):
            self._stuck.discard(child)
            is_lost = isinstance(outcome, SupersededError)
            self._ended.append((self._tasks.pop(child), WorkerLostError() if is_lost else outcome))
        ended, self._ended = self._ended, []
        return ended
