"""`python -m benchmarks.runner.scale [POWER]`: 10⁹ cells to disk, through a kill and a resume.

The driver is killed with SIGKILL halfway, and the same command is given again. Its peak memory in
either run is compared with that of an undisturbed run of 10⁷ cells. So is a run of many small
blocks, in which anything that is kept for each block would show. The cube needs 9 GB in $TMPDIR.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from shutil import rmtree

import numpy as np
import psutil
import zarr

import ensemble
from benchmarks.runner.commands import TRIVIAL, peak_of, print_table, quickest, write_campaign
from ensemble.campaign.grid import Block
from ensemble.cube.storage.layout import DONE, STATUS
from ensemble.cube.storage.ledger import LedgerIndex
from ensemble.cube.storage.manifest import Manifest, is_cube
from ensemble.cube.storage.store import Store
from ensemble.units import format_duration, format_size

SMALL_BLOCK = 1000
MOST_GROWTH = 1.1


def campaign(folder: Path, power: int) -> Path:
    sweep = {"a": {"range": [0, 10]}, "b": {"range": [0, 10]}}
    keys = {"job": f"{TRIVIAL}:noisy", "replicates": 10 ** (power - 2), "sweep": sweep}
    return write_campaign(folder / f"{power}.toml", **keys)


def run(command: list[str], cube: Path, *, kill: bool = False) -> int:
    """The driver's peak memory. It runs to its end, or is killed once half the blocks are done."""
    driver, peak, ledger = psutil.Popen(command, stderr=subprocess.DEVNULL), 0, None
    while driver.poll() is None:
        peak = max(peak, peak_of(driver.pid))
        if kill and ledger is None and is_cube(cube):
            ledger = LedgerIndex(manifest := Manifest.read(cube))
        if ledger is not None:
            ledger.refresh(manifest)
            if 2 * len(ledger) >= manifest.tiling.count:
                workers = driver.children(recursive=True)
                driver.kill()
                driver.wait()
                require(all(map(ends_soon, workers)), "A worker outlived its driver.")
                return peak
        time.sleep(0.02)
    require(not kill and not driver.returncode, f"{command} exited with {driver.returncode}.")
    return peak


def ends_soon(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        for _ in range(100):
            if process.status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.1)
        else:
            return False
    return True


def require(condition: bool, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def written(cube: Path) -> dict[Block, tuple[int, int]]:
    """The run that recorded each block, and when its values were written."""
    store = Store(manifest := Manifest.read(cube))
    return {
        record.block: (record.run, store.path(record.block, "total").stat().st_mtime_ns)
        for record in LedgerIndex(manifest)
    }


def check_values(cube: Path) -> None:
    """Every cell, as the `zarr` package reads it, which also tests each chunk's checksum."""
    grid, arrays = Manifest.read(cube).spec.grid, zarr.open_group(cube, mode="r")
    for i, j in np.ndindex(grid.shape[:-1]):
        keys = grid.keys((range(i, i + 1), range(j, j + 1), range(grid.replicates)))
        expected = grid.axes[0].labels[i] + grid.axes[1].labels[j] + keys[0, :, 0] * 2.0**-64
        require(np.array_equal(arrays["total"][i, j], expected), f"Point {i, j} is wrong.")
        require((arrays[STATUS][i, j] == DONE).all(), f"Point {i, j} is not done.")


def sizes(folder: Path, largest: int) -> Iterator[list[str]]:
    cube, baseline = folder / "cube.zarr", 0
    for power, options in ((7, []), (largest, []), (7, ["--block", SMALL_BLOCK])):
        program, file = Path(sys.executable).with_name("ensemble"), campaign(folder, power)
        command = list(map(str, [program, "run", file, "--out", cube, "--workers", 2, *options]))
        start = time.perf_counter()
        killed = run(command, cube, kill=True) if baseline else 0
        kept = written(cube) if killed else {}
        peak = run(command, cube)
        seconds, status = time.perf_counter() - start, ensemble.read_status(cube)
        require(len(kept) < status.blocks, "The kill came too late.")
        require(status.done == 10**power, f"Only {status.done:,} cells are done.")
        require(kept.items() <= written(cube).items(), "A finished block was computed again.")
        check_values(cube)
        growth = max(killed, peak) / (baseline := baseline or peak)
        yield [
            f"{status.done:,}",
            f"{status.blocks:,}",
            f"{len(kept):,}" if killed else "no kill",
            format_size(sum(path.stat().st_size for path in cube.rglob("*"))),
            format_duration(seconds),
            format_duration(status.job_seconds),
            ", then ".join(format_size(size) for size in (killed, peak) if size),
            f"{growth:.2f}×",
            f"at most {MOST_GROWTH}×{', missed' * (growth > MOST_GROWTH)}",
            format_duration(quickest("status", cube)),
            format_duration(quickest("resume", cube)),
        ]
        rmtree(cube)


def answers(folder: Path) -> Iterator[list[str]]:
    mistaken = write_campaign(folder / "wrong.toml", job="variability", sweep={"poolsize": [5]})
    for what, arguments in (
        ("`--help`", ["--help"]),
        ("A mistake in a campaign file", ["run", mistaken, "--out", folder / "none"]),
        ("`plan` on 10¹⁰ cells", ["plan", campaign(folder, 10)]),
    ):
        yield [what, format_duration(quickest(*arguments))]


HEAD = [
    "Cells",
    "Blocks",
    "Kept at the kill",
    "Disk",
    "Wall time",
    "In the job",
    "Driver's peak",
    "Growth",
    "Target",
    "`status`",
    "`resume`",
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print_table(HEAD, sizes(Path(name), int(sys.argv[1]) if sys.argv[1:] else 9))
        print()
        print_table(["Command", "Wall time"], answers(Path(name)))
