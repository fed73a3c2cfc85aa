"""Campaigns of a minute, start-up included, beside their job's calls alone. In wall time.

The calls are also timed in two plain processes at once, which shows what a second core is worth on
this machine. A shared one's speed drifts, so calls are timed before, between and after the runs.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from benchmarks.runner.commands import compile_bytecode, measured, write_campaign
from ensemble.campaign.job.catalog import installed_job, job_names
from ensemble.campaign.seeds import seed_keys
from ensemble.cube.status import read_status

CAMPAIGN_SECONDS = 60
TIMED_SECONDS, ROUNDS = 0.5, 4


def seconds_a_cell(name: str) -> float:
    """The job called directly, on keys made beforehand, in batches of a tenth of a second."""
    job, keys = installed_job(name), seed_keys(0, 2**16)
    job(keys[:1])
    start = time.perf_counter()
    job(keys[:8])
    size = max(int(0.1 * 8 / (time.perf_counter() - start)), 1)
    start, cells = time.perf_counter(), 0
    while time.perf_counter() - start < TIMED_SECONDS and cells + size <= len(keys):
        job(keys[cells : cells + size])
        cells += size
    return (time.perf_counter() - start) / cells


def calls_alone(name: str, processes: Executor) -> list[list[float]]:
    """In each round, a cell's seconds in one process, and in each of two that run together."""
    return [
        [float(np.mean(list(processes.map(seconds_a_cell, [name] * count)))) for count in (1, 2)]
        for _ in range(ROUNDS)
    ]


def campaign_seconds(name: str, replicates: int, workers: int) -> tuple[float, float]:
    """The command's wall time, and how much of it each worker spent inside the job."""
    with tempfile.TemporaryDirectory() as folder:
        file = write_campaign(Path(folder, "c.toml"), job=name, replicates=replicates)
        wall = measured("run", file, "--out", Path(folder, "c"), "--workers", workers).seconds
        return wall, read_status(Path(folder, "c")).job_seconds / workers


def rows_of(name: str, processes: Executor) -> Iterator[Row]:
    list(processes.map(seconds_a_cell, [name] * 2))  # Both load the kernels.
    calls = calls_alone(name, processes)
    replicates = int(CAMPAIGN_SECONDS / np.mean(calls, axis=0)[0])
    one, inside_one = campaign_seconds(name, replicates, 1)
    calls += calls_alone(name, processes)
    two, inside_two = campaign_seconds(name, replicates, 2)
    calls += calls_alone(name, processes)
    alone, paired = replicates * np.mean(calls, axis=0)
    yield Row(f"`{name}`, one worker", "the job's calls alone", one, alone, 0.9)
    yield Row(f"`{name}`, one worker", "its time inside the job", one, inside_one)
    yield Row(f"`{name}`, two workers", "one worker", two, one, 1.85)
    yield Row(f"`{name}`, two workers", "their time inside the job", two, inside_two)
    yield Row(f"`{name}`, its calls alone in two processes", "one process", paired / 2, alone)


def rows() -> Iterator[Row]:
    compile_bytecode()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        for name in job_names():
            yield from rows_of(name, processes)
