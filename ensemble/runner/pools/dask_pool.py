"""Blocks as Dask tasks, on a cluster of ours or the user's.

Nothing dials a worker. Dask would, to fetch a task's result, and that fails behind a firewall or
while a cell holds the GIL. So a worker sends each record up the connection that it opened itself.
"""

from __future__ import annotations

import asyncio
import itertools
import json
import pickle
import queue
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ensemble.campaign.job.declaration import Job
from ensemble.cube.overdue import OverdueBlock
from ensemble.cube.storage.claim import SupersededError
from ensemble.errors import InputError, StoppedError
from ensemble.runner.pools.pool import Outcome, Pool, WorkerLostError
from ensemble.runner.worker.block import BlockTask, RunConfig, run_block

if TYPE_CHECKING:
    from distributed import Client, Future, Scheduler, Worker

_RECOUNT_SECONDS = 0.5
_TASK_ENDS_WITHIN_SECONDS = 1.0
_MOST_SUSPECTS = 8
_KEYS_REMEMBERED = 500


@dataclass(frozen=True)
class _Sent:
    task: BlockTask
    future: Future


def run_and_report(config: RunConfig, task: BlockTask, topic: str, serial: int) -> None:
    """The function that Dask's workers are sent."""
    from distributed import get_worker
    from distributed.utils import sync

    worker, report = get_worker(), [serial, pickle.dumps(run_block(config, task))]
    sync(worker.loop, _send, worker, topic, report)


async def _send(worker: Worker, topic: str, report: list[Any]) -> None:
    """Return once the report is on its way, as the next block may hold the GIL for hours."""
    worker.log_event(topic, report)
    while worker.batched_stream.buffer and not worker.batched_stream.closed():
        await asyncio.sleep(0.001)


def _set_aside(
    stuck: set[Any], before: dict[str, int], dask_scheduler: Scheduler
) -> tuple[dict[str, int], set[Any]]:
    """On the scheduler: pause the workers whose every thread is stuck, and resume those `before`.

    Returns the process id of each by its address, and the keys that wait behind. The workers
    themselves are not asked, as a cell may hold their GIL.
    """
    held: dict[str, int] = {}
    behind: set[Any] = set()
    for address, worker in list(dask_scheduler.workers.items()):
        keys = {task.key for task in worker.processing}
        if len(keys & stuck) >= worker.nthreads:
            held[address] = worker.pid
            behind |= keys - stuck
        if address in held or address in before:
            status = "paused" if address in held else "running"
            dask_scheduler.handle_worker_status_change(status, address, "overdue-block")
    return held, behind


class DaskPool(Pool):
    """Sends blocks through `self.client`, which a subclass connects in `prepare` or `start`."""

    client: Client

    def start(self, run_config: RunConfig, job: Job) -> None:
        self._run_config = run_config
        self._in_flight: dict[int, _Sent] = {}
        self._serial = itertools.count()
        self._ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._reports: dict[int, tuple[float, bytes]] = {}
        """When each record arrived, and the record. Filled by the client's thread."""
        self._topic = f"ensemble-{secrets.token_hex(8)}"
        self.client.subscribe_topic(self._topic, self._receive)
        self.cleanup.callback(self._unsubscribe)
        self._stuck: set[int] = set()
        self._scanned_at = -_RECOUNT_SECONDS
        self.held: dict[str, int] = {}
        """The process id of each worker that overdue blocks hold, by its address."""
        self.cleanup.callback(self._hold, set())
        self.cleanup.callback(self._in_flight.clear)  # Dask drops a task once its future is gone.

    def _receive(self, event: tuple[float, tuple[int, bytes]]) -> None:
        _, (serial, record) = event
        self._reports[serial] = time.monotonic(), record

    def _unsubscribe(self) -> None:
        with suppress(Exception):  # Dask raises a bare one if the scheduler has gone.
            self.client.unsubscribe_topic(self._topic)

    def threads(self) -> int:
        """Worker threads that are connected now. Workers that we start have one each."""
        return len(self.client.cluster.scheduler.workers)

    def work_around(self, overdue: Sequence[OverdueBlock], remaining: int) -> None:
        # This looks at every block in flight, so it must not be done for each that finishes.
        if not (overdue or self._stuck) or time.monotonic() - self._scanned_at < _RECOUNT_SECONDS:
            return
        # If many are overdue before any has finished, they are all just long.
        few = len(overdue) <= _MOST_SUSPECTS
        blocks = {late.block for late in overdue if few or late.usual_seconds is not None}
        late = {n for n, sent in self._in_flight.items() if sent.task.block in blocks}
        self._hold(late | (self._stuck & self._in_flight.keys()))
        self._scanned_at = time.monotonic()

    def _hold(self, stuck: set[int]) -> None:
        if stuck == self._stuck:
            return
        self._stuck, keys = stuck, {self._in_flight[serial].future.key for serial in stuck}
        with suppress(Exception):  # A user's scheduler may have gone, or lack this package.
            self.held, behind = self.client.run_on_scheduler(_set_aside, keys, self.held)
            # They come back as lost, and so are fenced if the held worker ever starts them.
            self.client.cancel(
                [s.future for s in self._in_flight.values() if s.future.key in behind]
            )

    def capacity(self, remaining: int) -> int:
        # A second block waits at each worker, so that none idles for a round trip. Near the end
        # it would wait behind a long one while another worker had nothing.
        threads = max(self.threads(), 1)
        return 2 * threads if remaining > 4 * threads else threads

    def submit(self, task: BlockTask) -> None:
        from dask.utils import key_split

        if (serial := next(self._serial)) % _KEYS_REMEMBERED == 0:
            key_split.cache_clear()  # Dask would keep the keys of 100,000 finished tasks.
        arguments = self._run_config, task, self._topic, serial
        key = ("block", self._topic, serial)
        future = self.client.submit(run_and_report, *arguments, key=key, priority=-serial)
        self._in_flight[serial] = _Sent(task, future)
        future.add_done_callback(lambda _: self._ended.put(serial))

    def collect(self, timeout: float) -> list[Outcome]:
        ended: list[int] = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=timeout))
            while True:
                ended.append(self._ended.get_nowait())
        # A record comes just before its task ends. It is better to wait for that, so that the
        # scheduler knows which worker is free, unless the worker's next block is delaying it.
        overdue = time.monotonic() - _TASK_ENDS_WITHIN_SECONDS
        ended += [serial for serial, (at, _) in self._reports.copy().items() if at < overdue]
        return [outcome for serial in ended if (outcome := self._outcome(serial))]

    def _outcome(self, serial: int) -> Outcome | None:
        from distributed import KilledWorker
        from distributed.scheduler import NoValidWorkerError, NoWorkerError

        report, sent = self._reports.pop(serial, None), self._in_flight.pop(serial, None)
        if sent is None:
            return None
        if report:
            return sent.task, pickle.loads(report[1])
        error = sent.future.exception() if sent.future.status == "error" else None
        # These come of a `no-workers-timeout` on the user's scheduler.
        if isinstance(error, NoWorkerError | NoValidWorkerError):
            self.submit(sent.task)
            return None
        if error is None or isinstance(error, KilledWorker | SupersededError):
            return sent.task, WorkerLostError()
        if isinstance(error, ModuleNotFoundError):
            error = InputError(f"A worker lacks a package: {error}. Give it this environment.")
        return sent.task, error


class ClientPool(DaskPool):
    """The user's own cluster, from a client or a scheduler file. It is left running."""

    def __init__(self, cluster: Client | Path) -> None:
        super().__init__()
        self._cluster = cluster
        self._threads, self._counted_at = 0, -_RECOUNT_SECONDS
        self.name = "a Dask scheduler file" if isinstance(cluster, Path) else "a Dask client"

    def prepare(self) -> None:
        if isinstance(self._cluster, Path):
            self.client = self.cleanup.enter_context(connect(self._cluster))
        else:
            self.client = self._cluster

    def threads(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            try:
                self._threads = sum(self.client.nthreads().values())
            except (OSError, RuntimeError, AttributeError) as error:
                raise StoppedError(
                    "The Dask scheduler has gone. Finished blocks are safe: run again."
                ) from error
            self._counted_at = time.monotonic()
        return self._threads

    @property
    def size(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    @property
    def memory(self) -> int | None:
        # Some releases of Dask list only five workers unless asked for all.
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        return min((w["memory_limit"] for w in workers if w["memory_limit"]), default=None)


def connect(file: Path) -> Client:
    """A client of the scheduler that wrote `file`. Dask would wait for ever for a missing one."""
    from distributed import Client

    try:
        json.loads(file.read_bytes())["address"]
        return Client(scheduler_file=str(file), set_as_default=False, timeout=10)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{file} does not lead to a running Dask scheduler ({error}). "
            "Start one with `dask scheduler --scheduler-file`."
        ) from error
