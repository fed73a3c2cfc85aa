"""`ensemble query` on a cube of 1.5 GB: time and peak memory, against xarray.

Each side is a fresh process, timed from start to exit on all cores, in turn with the others. The
targets are set against the time of xarray's plain mean. Ours also summarises a fifth of the cube,
whose peak shows whether memory grows with it.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import ensemble
from benchmarks.harness import Row, measured

POINTS, REPLICATES, STEPS = 50, 120_000, 32
ROUNDS = 3
MOST_GROWTH = 1.25

OURS = """
import sys
from ensemble.cli import main
_, cube, answer = sys.argv
sys.argv[1:] = ["query", cube, "path", "--format", "csv", *{options!r}.split()]
sys.stdout, sys.stderr = open(answer, "w"), open(answer + ".log", "w")
main()
"""
XARRAY = """
import sys, numpy as np, xarray as xr
cube = xr.open_zarr(sys.argv[1], consolidated=False)
np.savetxt(sys.argv[2], ({reduction}).transpose(..., "step").values.ravel())
"""
FLOOR = """
import glob, os, sys, google_crc32c, numpy as np
from concurrent.futures import ThreadPoolExecutor
from numcodecs import blosc
blosc.use_threads = False
def total(name):
    chunk = open(name, "rb").read()
    assert google_crc32c.value(chunk) == 0x48674BC7
    values = np.empty(int.from_bytes(chunk[4:8], "little") // 8)
    blosc.decompress(chunk, values)
    found = values.sum()
    return found if found == found else np.nansum(values)  # A last block may be padded.
with ThreadPoolExecutor(min(os.cpu_count(), 4)) as pool:
    np.savetxt(sys.argv[2], [sum(pool.map(total, glob.glob(sys.argv[1] + "/path/c.*")))])
"""


class Query(NamedTuple):
    name: str
    options: str
    with_flox: str
    most: float
    """The target, as a multiple of the time of xarray's plain mean."""


QUERIES = (
    Query("mean over replicates", "", 'cube.path.groupby("level").mean("replicate")', 0.4),
    Query(
        "mean by an output",
        "--by richness",
        "cube.path.assign_coords(richness=cube.richness)"
        ".groupby(richness=xr.groupers.UniqueGrouper(labels=np.arange(20.0))).mean()",
        0.6,
    ),
    Query(
        "exact median",
        "--stat median",
        'cube.path.chunk(replicate=-1).groupby("level").median("replicate")',
        1.5,
    ),
)


@ensemble.job(
    batched=True,
    outputs={
        "richness": ensemble.Output("One of twenty groups"),
        "path": ensemble.Output("Numbers that do not compress", dims={"step": STEPS}),
    },
)
def noise(keys: np.ndarray, *, level: int = 0) -> dict[str, np.ndarray]:
    odd = 2 * np.arange(STEPS, dtype=np.uint64) + 1
    return {"richness": keys[:, 0] % 20, "path": level + keys[:, 1:] * odd / 2.0**64}


class Side:
    """A script, and the best of its runs."""

    def __init__(self, script: str, cube: Path, name: str) -> None:
        self.script, self.cube, self.answer = script, cube, cube.with_name(name)
        self.wall, self.cpu, self.peak = np.inf, np.inf, 0

    def run(self) -> "Side":
        start = time.perf_counter()
        cpu, peak = measured(self.script, self.cube, self.answer)
        self.wall = min(self.wall, time.perf_counter() - start)
        self.cpu, self.peak = min(self.cpu, cpu), max(self.peak, peak)
        return self

    def __str__(self) -> str:
        return f"{self.cpu:.2f} s of CPU, {self.peak / 1e6:.0f} MB"


def compared(cube: Path) -> Iterator[Row]:
    plain = Side(XARRAY.format(reduction='cube.path.mean("replicate")'), cube, "plain")
    floor = Side(FLOOR, cube, "floor")
    ours = [Side(OURS.format(options=query.options), cube, query.name) for query in QUERIES]
    for _ in range(ROUNDS):
        for side in (plain, floor, *ours):
            side.run()
    means = np.loadtxt(plain.answer)
    np.testing.assert_allclose(np.loadtxt(floor.answer), means.sum() * REPLICATES, rtol=1e-10)
    for query, side in zip(QUERIES, ours, strict=True):
        flox = Side(XARRAY.format(reduction=query.with_flox), cube, "flox").run().run()
        found = pd.read_csv(side.answer, float_precision="round_trip").iloc[:, -2]
        tolerance = 4e-16 if "median" in query.name else 1e-10
        np.testing.assert_allclose(found, np.loadtxt(flox.answer), rtol=tolerance)
        part = f"{query.options} --sel level=:{POINTS // 5 - 1}"
        fifth = Side(OURS.format(options=part), cube, "fifth").run().run()
        growth = "flat" if side.peak < MOST_GROWTH * fifth.peak else "not flat"
        work = f"Query: {query.name} of {POINTS * REPLICATES * STEPS * 8 / 1e9:.1f} GB"
        yield Row(
            f"{work} ({side}; {growth}, with {fifth.peak / 1e6:.0f} MB for a fifth)",
            f"xarray's plain mean ({plain}), of whose time it takes "
            f"{side.wall / plain.wall:.2f}× and may take {query.most}×",
            side.wall,
            plain.wall,
            round(1 / query.most, 3),
        )
        yield Row(work, f"the same with xarray and flox ({flox})", side.wall, flox.wall)
        yield Row(work, f"only reading, checking and summing ({floor})", side.wall, floor.wall)


def rows() -> Iterator[Row]:
    campaign = ensemble.Campaign(
        noise, seed=1, replicates=REPLICATES, sweep={"level": list(range(POINTS))}
    )
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "noise.zarr")
        ensemble.run(campaign, cube, workers=0, progress=False)
        # Installed packages have their bytecode, and a checkout may not.
        cached = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(Path(folder, "cache"))}
        with mock.patch.dict(os.environ, cached):
            found = list(compared(cube))
    yield from found
