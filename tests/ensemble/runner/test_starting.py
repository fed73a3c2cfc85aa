"""What a local run starts, and what it says meanwhile."""

import os
import subprocess
from pathlib import Path

import pytest

import ensemble
from ensemble import machine
from ensemble.campaign.arguments import Arguments
from ensemble.campaign.grid import Tiling
from ensemble.campaign.plan import Cost, choose_edges
from ensemble.cube.storage.layout import DONE
from ensemble.runner.planning import measure
from ensemble.runner.worker.evaluate import Results
from ensemble.runner.worker.sandbox import Reply
from support import COMMAND
from support.campaigns import campaign

MODEL = """
import os, sys, warnings
import ensemble

@ensemble.job(outputs={"has_dask": ensemble.Output("")})
def model(rng):
    from ensemble_kernels.linalg.dense import padded

    padded(1)
    warnings.warn("stiff")
    with open("processes", "a") as file:
        print(os.getpid(), file=file)
    return {"has_dask": "distributed" in sys.modules}
"""


def test_a_small_campaign_takes_one_worker_and_no_dask_and_says_that_it_compiles(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "c.toml").write_text('job = "model.py:model"\nreplicates = 3\n')
    said = subprocess.run(
        [COMMAND, "run", "c.toml", "--out", "c", "--workers", "4"],
        cwd=tmp_path,
        env=os.environ | {"ENSEMBLE_CACHE_DIR": str(tmp_path / "kernels")},
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    log = Path(ensemble.read_status(tmp_path / "c").log).read_text()
    assert said.count("Compiling kernels") == log.count("Compiling kernels") == 1
    assert "UserWarning: stiff" in log
    assert len(set((tmp_path / "processes").read_text().split())) == 1  # It timed the sample too.
    assert ensemble.open_cube(tmp_path / "c").has_dask.values.tolist() == [0, 0, 0]


@pytest.mark.parametrize("workers", [2, 3, 7])
def test_workers_get_as_many_blocks_each(workers):
    for replicates in range(5000, 9000, 500):
        spec = campaign(replicates=replicates)._spec
        edges = choose_edges(spec, Cost(0.001, 0.001, spec.cell_bytes, 0, 1), workers, None)
        assert Tiling(spec.grid.shape, edges).count % workers == 0


@pytest.mark.parametrize(("a_call", "loading"), [(0.004, 0.0), (0.0, 0.03), (0.008, 0.03)])
def test_the_sample_takes_neither_overhead_nor_loading_for_a_cells_cost(a_call, loading):
    @ensemble.job(outputs={"x": ensemble.Output("")})
    def model(rng, *, size: int = 0):
        return {"x": 0}

    spec = ensemble.Campaign(model, replicates=1000, sweep={"size": list(range(30))})._spec
    a_cell, seen = 0.0002, set()

    def compute(region, patience):
        results = Results.blank(spec, region)
        (status := results.values["status"])[:] = DONE
        seconds = a_call + a_cell * len(status) + loading * (region[0] not in seen)
        seen.add(region[0])
        return Reply(results, seconds, warmed=False, peak_memory=0)

    arguments = Arguments(model, spec.parameters, spec.grid.axes, Path)
    cost = measure(compute, model, spec, arguments, budget=0.4, patience=5.0)
    assert 0.99 * a_cell < cost.seconds < 1.34 * a_cell
    assert cost.slowest_seconds < 1.34 * a_cell


@pytest.mark.parametrize(
    ("files", "is_limited"),
    [
        ({"cpu,cpuacct/cpu.cfs_quota_us": 50, "memory/memory.limit_in_bytes": 4096}, True),
        ({"cpu,cpuacct/cpu.cfs_quota_us": -1, "memory.max": "max", "memory.low": 0}, False),
    ],
)
def test_a_control_groups_limits_are_heeded(tmp_path, monkeypatch, files, is_limited):
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    whole = machine.cores(), machine.memory.__wrapped__()
    for name, text in {"cpu,cpuacct/cpu.cfs_period_us": 100, **files}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.cores(), machine.memory.__wrapped__()) == ((1, 4096) if is_limited else whole)
