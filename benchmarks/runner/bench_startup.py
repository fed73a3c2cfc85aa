"""`ensemble run` of 100 cells, with kernels compiled and without, as a whole command. In wall time.

The yardstick is `python -c "import distributed, numba"`, timed in turn with the runs.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import ensemble
from benchmarks import harness
from benchmarks.harness import Row
from benchmarks.runner.commands import compile_bytecode, write_campaign
from ensemble.campaign.job.catalog import installed_job, job_names
from ensemble.campaign.seeds import seed_keys

CELLS, REPEATS = 100, 3
CACHED_TIMES, FIRST_TIMES = 2, 12
IMPORTS = [sys.executable, "-c", "import distributed, numba"]


def timed(command: list[str | Path], folder: Path) -> tuple[float, str]:
    """The seconds that a command takes with the kernels in `folder`, and what it says."""
    kernels = {"ENSEMBLE_CACHE_DIR": str(folder / "kernels"), "ENSEMBLE_SHARED_CACHE_DIR": ""}
    start = time.perf_counter()
    result = subprocess.run(
        command, cwd=folder, env=os.environ | kernels, capture_output=True, text=True, check=True
    )
    return time.perf_counter() - start, result.stderr


def run_seconds(folder: Path, cube: str, *, compiles: bool) -> float:
    program = Path(sys.executable).with_name("ensemble")
    seconds, said = timed([program, "run", "c.toml", "--out", cube], folder)
    assert ("Compiling kernels" in said) == compiles, said
    assert ensemble.read_status(folder / cube).done == CELLS
    return seconds


def rows_of(job: str, folder: Path) -> Iterator[Row]:
    write_campaign(folder / "c.toml", job=job, replicates=CELLS)
    first, cached, imports = run_seconds(folder, "first", compiles=True), [], []
    for number in range(REPEATS):
        imports.append(timed(IMPORTS, folder)[0])
        cached.append(run_seconds(folder, str(number), compiles=False))
    assert ensemble.open_cube(folder / "0").equals(ensemble.open_cube(folder / "first"))
    for kernels, seconds, times in (
        ("cached", min(cached), CACHED_TIMES),
        ("not yet compiled", first, FIRST_TIMES),
    ):
        work = f"{CELLS} cells of `{job}`, kernels {kernels} ({seconds / min(imports):.3g} imports)"
        against = f"{times} times the import of `distributed` and `numba`"
        yield Row(work, against, seconds, times * min(imports), 1.0)
    function, keys = installed_job(job), seed_keys(0, CELLS)
    calls = harness.seconds(lambda: function(keys), repeats=REPEATS)
    yield Row(
        f"{CELLS} cells of `{job}`, kernels cached", "the job's call alone", min(cached), calls
    )


def rows() -> Iterator[Row]:
    compile_bytecode()
    for job in sorted(job_names(), key=lambda name: name != "variability"):
        with tempfile.TemporaryDirectory() as folder:
            yield from rows_of(job, Path(folder))
