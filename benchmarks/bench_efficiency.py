"""Campaigns of over a minute, start-up included, beside their job's calls alone. In wall time."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import measured, write_campaign
from benchmarks.harness import Row
from ensemble.campaign.catalog import installed_job, job_names
from ensemble.campaign.seeds import seed_keys

CAMPAIGN_SECONDS = 70
TIMED_SECONDS = 8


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


def rows() -> Iterator[Row]:
    for name in job_names():
        cell = seconds_a_cell(name)
        replicates = int(CAMPAIGN_SECONDS / cell)
        wall = {}
        for workers in (1, 2):
            with tempfile.TemporaryDirectory() as folder:
                file = write_campaign(Path(folder, "c.toml"), job=name, replicates=replicates)
                usage = measured("run", file, "--out", Path(folder, "c"), "--workers", workers)
                wall[workers] = usage.seconds
        work = f"`{name}`, {replicates:,} cells"
        yield Row(f"{work}, one worker", "the job's calls alone", wall[1], cell * replicates, 0.9)
        yield Row(f"{work}, two workers", "one worker", wall[2], wall[1], 1.85)
