import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import ensemble
from ensemble import Campaign, Output
from support import command
from support.campaigns import MODELS, assert_same_bits, campaign, campaign_file, run_here, snapshot

SWEEP = {"sweep": {"drift": [0.5, 0.1, 0.3], "steps": [2, 5]}, "replicates": 20, "seed": 4}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run_here(campaign(**SWEEP), tmp_path_factory.mktemp("expected") / "c").load()


@pytest.mark.parametrize(
    ("workers", "block"), [(0, 1), (0, 45), (0, None), (1, 13), (2, None), (2, 3)]
)
def test_workers_and_blocks_change_no_bit(tmp_path, expected, workers, block):
    cube = ensemble.run(campaign(**SWEEP), tmp_path / "c", workers=workers, block=block)
    assert_same_bits(cube, expected)


def test_both_forms_of_a_job_get_the_same_streams(tmp_path, expected):
    assert_same_bits(run_here(campaign("walks", **SWEEP), tmp_path / "c"), expected)


def test_a_users_client_is_used_and_left_running(tmp_path, expected):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        cube = ensemble.run(campaign(**SWEEP), tmp_path / "c", client=client, block=5)
        assert_same_bits(cube, expected)
        assert client.submit(abs, -1).result() == 1
    assert ensemble.read_status(tmp_path / "c").runs[0]["cluster"] == "a Dask client"


def test_a_finished_cube_is_left_untouched(tmp_path, calls):
    run_here(campaign(**SWEEP), tmp_path / "c")
    before = snapshot(tmp_path / "c")
    calls()
    ensemble.run(campaign(**SWEEP), tmp_path / "c")
    ensemble.resume(tmp_path / "c")
    assert not calls()
    assert snapshot(tmp_path / "c") == before


def test_a_job_that_alters_its_arguments_or_reuses_its_result_spoils_no_other_cell(tmp_path):
    result = {"first": 0.0, "pair": np.zeros(2)}

    @ensemble.job(outputs={"first": Output(""), "pair": Output("", dims={"side": ["l", "r"]})})
    def untidy(rng, *, rates: list[float]):
        result["first"] = rates.pop(0)
        result["pair"][:] = rng.random(2)
        return result

    cube = run_here(Campaign(untidy, parameters={"rates": [1, 2]}, replicates=3), tmp_path / "c")
    assert cube["first"].values.tolist() == [1, 1, 1]
    assert len(np.unique(cube.pair.sel(side="l"))) == 3


SCRIPT = """
import functools
import numpy as np
import ensemble
import jobs

print("started")

@functools.cache
def offset():
    return jobs.OFFSET

@ensemble.job(outputs={"x": ensemble.Output("A draw")})
def draw(rng, *, size: float = 1.0):
    return {"x": offset() + size * np.abs(ensemble.generator([1, 2]).normal() + rng.normal())}

cube = ensemble.run(ensemble.Campaign(draw, sweep={"size": [0, 1]}, replicates=9), "c", workers=2)
print(cube.x.sel(size=0).mean().values)
"""


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "jobs.py").write_text("OFFSET = 5\n")
    result = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout == "started\n5.0\n"
    [warning] = result.stderr.splitlines()
    assert warning.startswith("Every replicate gave the same results at size=0.0.")


def test_files_in_the_working_directory_shadow_nothing(tmp_path):
    (tmp_path / "jobs").mkdir()
    for name in ("jobs/__init__.py", "kernels.py", "queue.py", "dask.py"):
        (tmp_path / name).write_text("raise SystemExit('imported by mistake')\n")
    (tmp_path / "c.toml").write_text('job = "variability"\nreplicates = 4\n')
    command("run", "c.toml", "--out", "c", "--workers", "1", cwd=tmp_path)
    assert ensemble.read_status(tmp_path / "c").done == 4


def test_a_job_file_may_itself_be_called_jobs(tmp_path, expected):
    (tmp_path / "jobs.py").write_text(MODELS.read_text())
    file = campaign_file(tmp_path / "c.toml", **SWEEP)
    file.write_text(file.read_text().replace(str(MODELS), "jobs.py"))
    command("run", "c.toml", "--out", "c", "--workers", "1", cwd=tmp_path)
    assert_same_bits(ensemble.open_cube(tmp_path / "c"), expected)
