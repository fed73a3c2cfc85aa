"""A query reads a cube's folder without xarray, and must answer as it does through xarray."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import ensemble
from ensemble.cube.query import scan

pytestmark = pytest.mark.filterwarnings("error")


@ensemble.job(
    outputs={
        "mass": ensemble.Output("Mass", units="kg"),
        "richness": ensemble.Output("Species left"),
        "root": ensemble.Output("A root", dtype="complex128"),
        "regime": ensemble.Output("Regime", categories=["still", "cycle"]),
        "path": ensemble.Output("Mass over time", dims={"time": 5}),
    }
)
def pond(rng, *, growth: float = 0.1, depth: int = 1, law: str = "linear"):
    if rng.random() < 0.1:
        raise ValueError("no fish")
    return {
        "mass": rng.normal(growth * depth),
        "richness": rng.integers(1, 4),
        "root": complex(*rng.normal(size=2)),
        "regime": ["still", "cycle"][rng.integers(2)],
        "path": rng.normal(size=5),
    }


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """Some cells fail, and an extension leaves the growths stored out of order."""
    path = tmp_path_factory.mktemp("stored") / "pond.zarr"
    cases = {"site": {"shallow": {"depth": 1}, "deep": {"depth": 3}}}
    for growths in ([0.1, 0.4], [0.1, 0.2, 0.3, 0.4]):
        sweep = {"growth": growths}
        campaign = ensemble.Campaign(pond, seed=1, replicates=22, sweep=sweep, cases=cases)
        ensemble.run(campaign, path, workers=0, block=15, progress=False)
    assert ensemble.read_status(path).failed
    return path


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ("mass,path", {"stat": "mean,std,median,count"}),
        ("path", {"by": "richness", "where": "path > 0", "stat": "q25,max"}),
        ("path", {"sel": {"growth": "0.1,0.3", "replicate": "2,9:19", "time": [0, 1, 4]}}),
        ("path", {"sel": {"replicate": "7:"}, "by": "bins(time, 2)", "where": "growth > 0.15"}),
        ("root,abs(root) * depth + path as z", {"by": "regime,growth * depth"}),
        ("regime", {"by": "depth as d,law", "sel": {"site": "deep"}}),
        ("mass as m", {"by": "bins(mass, 3),replicate", "where": "regime == 'still'"}),
        ("mass", {"where": "growth > 9", "stat": "median"}),
    ],
)
def test_a_folder_answers_as_its_values_in_memory_do(cube, variables, options):
    found = ensemble.query(cube, variables, **options)
    expected = ensemble.query(ensemble.open_cube(cube).compute(), variables, **options)
    xr.testing.assert_allclose(found, expected, rtol=1e-12)
    xr.testing.assert_identical(found, expected.copy(data=found.data_vars))
    assert list(found.variables) == list(expected.variables)


def test_threads_and_dask_change_no_digit(cube, monkeypatch):
    options = {"by": "richness", "stat": "mean,std,median"}
    expected = ensemble.query(cube, "path", **options)
    monkeypatch.setattr(scan, "_FEWEST_BYTES_FOR_THREADS", 0)
    monkeypatch.setattr(scan.machine, "cores", lambda: 5)
    for source in (cube, ensemble.open_cube(cube)):
        xr.testing.assert_identical(ensemble.query(source, "path", **options), expected)


@pytest.mark.parametrize("at", [0, 40, -1])
def test_a_damaged_chunk_stops_a_query_in_threads(cube, tmp_path, monkeypatch, at):
    monkeypatch.setattr(scan, "_FEWEST_BYTES_FOR_THREADS", 0)
    copy = shutil.copytree(cube, tmp_path / "copy.zarr")
    chunk = min((copy / "path").glob("c.*"))
    content = np.fromfile(chunk, np.uint8)
    content[at] ^= 1
    content.tofile(chunk)
    with pytest.raises(ensemble.DamageError, match=f"{chunk.name} is damaged"):
        ensemble.query(copy, "path")


def test_the_command_waits_for_no_heavy_library(cube):
    options = "--sel growth=0.2: --by richness --where mass>0 --stat mean,median --format csv"
    command = [sys.executable, "-X", "importtime", "-m", "ensemble", "query", cube, "path*2"]
    result = subprocess.run(command + options.split(), capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"xarray", "pandas", "dask", "zarr", "numba", "scipy"}
