"""`python -m benchmarks.runner.workers [N...]`: what N workers cost the driver and scheduler.

The driver, the scheduler with its settings and TLS, and the Dask workers are those of a Slurm run,
on loopback. Each block is written, flushed and recorded. These things are stood in for:

- A block only sleeps, for as long as the shortest that a plan would choose for so many workers.
- A process holds up to 250 workers, where a node gives each its own. They share one journal of the
  ledger and one loaded job, and nothing watches their memory. No block runs in a sandbox.
- Slurm is never asked, so the autoscaler's thread and its calls of `squeue` are missing.
- The disk is local, and the network has no delay.

The workers join, take their blocks and wait in them. Then one further node is killed, the blocks
flow, and the run is stopped in mid-campaign. The driver and the scheduler share a process, whose
CPU time is read after each of these stages. It needs both cores of a quiet machine, or the workers
starve. N is 100, 300 and 1,000 unless given; 2,000 takes longer than those together.
"""

import fcntl
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import psutil

import ensemble
from benchmarks.runner.commands import TRIVIAL, print_table
from benchmarks.runner.sleepers import node_main
from ensemble.campaign.job.declaration import Job
from ensemble.campaign.plan import DRIVER_SECONDS
from ensemble.runner import processes
from ensemble.runner.driver import Driver
from ensemble.runner.request import RunOptions, request_for
from ensemble.runner.slurm.autoscaler import ConnectedJobs, JobCluster
from ensemble.runner.slurm.pools import SitePool
from ensemble.runner.slurm.profile import Profile
from ensemble.runner.slurm.worker_job import WorkerConfig
from ensemble.runner.worker.block import RunConfig
from ensemble.runner.worker.sandbox import peak_memory
from ensemble.units import format_duration, format_size

WORKERS_A_PROCESS = 250
LOST_WORKERS = 32
IDLE_SECONDS = 5.0
# A worker starts with two blocks, so it is from its third that it depends on the driver.
FLOWING_BLOCKS, LEAST_FLOWING_SECONDS = 2.5, 8.0
PATIENCE_SECONDS = 300.0


class Reading(NamedTuple):
    wall: float
    cpu: float
    memory: float
    remaining: float


class SleepingPool(SitePool):
    """Takes its workers through the stages, and keeps a reading from the end of each."""

    def __init__(self, workers: int, gate: IO[str], stop: Callable[[], None]) -> None:
        profile = Profile(interface="lo", max_jobs=workers + LOST_WORKERS)
        super().__init__(profile, Path(), dashboard=False)
        self.readings: dict[str, Reading] = {}
        self.busy: list[int] = []
        """How many workers were inside a block, at even steps while the blocks flowed."""
        self.supplied: list[int] = []
        """How many had been sent a block that they had not yet returned, at those steps."""
        self._workers, self._gate, self._stop = workers, gate, stop

    def prepare(self) -> None:
        """There is no Slurm to try a request on."""

    def start(self, run_config: RunConfig, job: Job) -> None:
        self._nodes = self.cleanup.enter_context(ExitStack())  # They outlast the scheduler.
        config = self._open_scheduler(run_config, 1, make_cluster=partial(JobCluster, script=str))
        ConnectedJobs(self.client, on_loss=lambda: None)
        super().start(run_config, job)
        self._running = run_config.cube / "_ensemble/running"
        self._stages = self._go_through_stages(WorkerConfig.from_json(config))

    def maintain(self, remaining: int) -> None:
        self._remaining = remaining
        next(self._stages, None)

    def capacity(self, remaining: int) -> int:
        return super().capacity(remaining) if "joined" in self.readings else 0

    def _go_through_stages(self, config: WorkerConfig) -> Iterator[None]:
        self._read("empty")
        shares = np.array_split(range(self._workers), -(-self._workers // WORKERS_A_PROCESS))
        nodes = [self._start_node(config, count) for count in (LOST_WORKERS, *map(len, shares))]
        yield from self._until(lambda: self.threads() == self.size)
        self._read("joined")
        scheduler = self.client.cluster.scheduler
        yield from self._until(lambda: len(scheduler.tasks) == 2 * self.size)
        yield from self._until(lambda: self._in_a_block() == self.size)
        yield from self._wait(2.0)  # For the second blocks to reach their workers.
        self._read("supplied")
        yield from self._wait(IDLE_SECONDS)
        self._read("idle")
        nodes[0].kill()
        yield from self._until(lambda: self.threads() == self._workers)
        yield from self._wait(1.0)
        self._read("lost")
        fcntl.flock(self._gate, fcntl.LOCK_UN)
        yield from self._wait((seconds := block_seconds(self._workers)) / 2)
        self._read("flowing")
        for _ in range(100):
            yield from self._wait(max(FLOWING_BLOCKS * seconds, LEAST_FLOWING_SECONDS) / 100)
            self.busy.append(self._in_a_block())
            self.supplied.append(sum(bool(w.processing) for w in list(scheduler.workers.values())))
        self._read("stopped")
        self._stop()

    def _start_node(self, config: WorkerConfig, workers: int) -> "subprocess.Popen[bytes]":
        node = processes.spawn(
            node_main, subprocess.PIPE, {"PYTHONPATH": str(Path(__file__).parents[2])}
        )
        self._nodes.callback(processes.end, node)
        processes.give_input(node, replace(config, workers=workers).to_json().encode())
        return node

    def _in_a_block(self) -> int:
        return len(os.listdir(self._running))  # noqa: PTH208 - Paths would cost ten times as much.

    def _wait(self, seconds: float) -> Iterator[None]:
        end = time.monotonic() + seconds
        return self._until(lambda: time.monotonic() > end)

    def _until(self, condition: Callable[[], bool]) -> Iterator[None]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"Nothing followed the stages {list(self.readings)}.")
            yield

    def _read(self, stage: str) -> None:
        clocks, memory = (time.monotonic(), time.process_time()), psutil.Process().memory_info().rss
        self.readings[stage] = Reading(*clocks, memory, self._remaining)


def block_seconds(workers: int) -> float:
    return workers * DRIVER_SECONDS


def row(workers: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "gate").open("w") as gate:
        fcntl.flock(gate, fcntl.LOCK_EX)
        cube, sleep = Path(folder, "cube"), {"gate": gate.name, "seconds": block_seconds(workers)}
        campaign = ensemble.Campaign(f"{TRIVIAL}:sleeping", replicates=40_000, parameters=sleep)
        options = RunOptions(block=1, progress=False)
        pool = SleepingPool(workers, gate, options.stop.set)
        status = Driver(cube, request_for(campaign), pool, options).run()
        ending, peak = time.monotonic() - pool.readings["stopped"].wall, peak_memory()
        returned = status.blocks - pool.readings["stopped"].remaining
        if status.failed or status.done < returned or ensemble.verify(cube).damaged:
            raise AssertionError(f"{returned} blocks were returned, and the cube has {status}")

    def between(first: str, last: str) -> Reading:
        return Reading(*np.subtract(pool.readings[last], pool.readings[first]))

    joining, idle = between("empty", "joined"), between("supplied", "idle")
    losing, flow = between("idle", "lost"), between("flowing", "stopped")
    return [
        f"{workers:,}",
        format_duration(block_seconds(workers)),
        f"{statistics.mean(pool.supplied) / workers:.1%}",
        f"{statistics.mean(pool.busy) / workers:.1%}",
        f"{flow.cpu / flow.wall:.0%}",
        format_duration(flow.cpu / -flow.remaining),
        format_duration(idle.cpu / idle.wall / pool.size),
        format_duration(joining.cpu / pool.size),
        format_duration(losing.cpu / LOST_WORKERS),
        format_duration(ending),
        format_size(peak),
        format_size((peak - pool.readings["empty"].memory) / pool.size),
    ]


def rows(counts: list[int]) -> Iterator[list[str]]:
    for workers in counts:  # Each in a new process, whose peak memory is then its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            yield process.submit(row, workers).result()


HEAD = [
    "Workers",
    "A block sleeps",
    "Workers that have a block",
    "Workers asleep in one",
    "Driver and scheduler: share of a core",
    "CPU a block, all included",
    "CPU a worker's idle second",
    "CPU a worker that joins",
    "CPU a worker that is lost",
    "Stopping",
    "Peak memory",
    "Of that, a worker",
]

if __name__ == "__main__":
    print_table(HEAD, rows([int(count) for count in sys.argv[1:]] or [100, 300, 1000]))
