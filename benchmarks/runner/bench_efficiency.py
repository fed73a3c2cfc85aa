"""Campaigns of a minute, start-up included, beside their job's calls alone. In wall time."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row
from benchmarks.runner.commands import compile_bytecode, measured, write_campaign
from ensemble.campaign.job.catalog import installed_job, job_names
from ensemble.campaign.seeds import seed_keys
from ensemble.cube.status import read_status

CAMPAIGN_SECONDS = 60
TIMED_SECONDS = 3


def seconds_a_cell(name: str) -> float:
    """The job called directly, on keys made beforehand, in batches of a tenth of a second."""
    job, keys = installed_job(name), seed_keys(0, 2**20)
    job(keys[:1])
    start = time.perf_counter()
    job(keys[:32])
    size = max(int(0.1 * 32 / (time.perf_counter() - start)), 1)
    start, cells = time.perf_counter(), 0
    while time.perf_counter() - start < TIMED_SECONDS and cells + size <= len(keys):
        job(keys[cells : cells + size])
        cells += size
    return (time.perf_counter() - start) / cells


def campaign_seconds(name: str, replicates: int, workers: int) -> tuple[float, float]:
    """The command's wall time, and how much of it each worker spent inside the job."""
    with tempfile.TemporaryDirectory() as folder:
        file = write_campaign(Path(folder, "c.toml"), job=name, replicates=replicates)
        wall = measured("run", file, "--out", Path(folder, "c"), "--workers", workers).seconds
        return wall, read_status(Path(folder, "c")).job_seconds / workers


def rows() -> Iterator[Row]:
    compile_bytecode()
    for name in job_names():
        before = seconds_a_cell(name)
        replicates = int(CAMPAIGN_SECONDS / before)
        one, inside_one = campaign_seconds(name, replicates, 1)
        # Timed on both sides of the campaign, since a shared machine's speed drifts.
        alone = replicates * (before + seconds_a_cell(name)) / 2
        two, inside_two = campaign_seconds(name, replicates, 2)
        yield Row(f"`{name}`, one worker", "the job's calls alone", one, alone, 0.9)
        yield Row(f"`{name}`, one worker", "its time inside the job", one, inside_one)
        yield Row(f"`{name}`, two workers", "one worker", two, one, 1.85)
        yield Row(f"`{name}`, two workers", "their time inside the job", two, inside_two)
