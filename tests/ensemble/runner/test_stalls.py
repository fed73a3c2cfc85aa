"""Cells that hang, raise oddly, warn or run programs, and what the run says of them."""

import json
import os
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import ensemble
from ensemble import Campaign, Cell, InputError, Output
from ensemble.cube import overdue
from support import command
from support.campaigns import assert_same_bits, is_gone, run_here, wait_until

X = {"x": Output("")}
STUCK = """
import ctypes, os, subprocess, time
import ensemble

def hang(folder, scratch):
    detached = subprocess.Popen(["sleep", "600"], start_new_session=True)
    open(f"{folder}/left", "a").write(f"{detached.pid} {scratch}\\n")
    # A call through PyDLL keeps the GIL, as a plain @njit function does.
    ctypes.PyDLL(None).sleep(600)

@ensemble.job(outputs={"x": ensemble.Output("")})
def plain(rng, *, cell: ensemble.Cell, folder: str, size: int):
    if (size, cell.replicate) == (2, 4) and not os.environ.get("MENDED"):
        hang(folder, cell.scratch)
    return {"x": rng.random()}

@ensemble.job(outputs={"x": ensemble.Output("")}, batched=True)
def batched(keys, *, cell: ensemble.Cell, folder: str, size: int):
    if size == 2 and 4 in cell.replicate and not os.environ.get("MENDED"):
        hang(folder, cell.scratch)
    return {"x": [ensemble.generator(key).random() for key in keys]}
"""


@pytest.mark.parametrize(("job", "workers"), [("plain", 1), ("batched", 0)])
def test_a_cell_timeout_costs_one_cell_and_leaves_nothing(tmp_path, monkeypatch, job, workers):
    (tmp_path / "stuck.py").write_text(STUCK)
    file, cube = tmp_path / "c.toml", tmp_path / "c"
    file.write_text(
        f'job = "stuck.py:{job}"\nreplicates = 6\nsweep.size = [0, 1, 2, 3]\n'
        f'parameters.folder = "{tmp_path}"\n'
    )
    options = ["--workers", workers, "--block", 24, "--cell-timeout", "2s"]
    said = command("run", file, "--out", cube, *options, status=1).stderr
    assert "1 with CellTimeout: the cell was still running after 2 s." in said
    for pid, scratch in map(str.split, (tmp_path / "left").read_text().splitlines()):
        wait_until(lambda pid=int(pid): not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)))
        assert not Path(scratch).exists()
    found = ensemble.open_cube(cube).x.values
    monkeypatch.setenv("MENDED", "1")
    expected = run_here(file, tmp_path / "sound").load()
    assert np.argwhere(found != expected.x.values).tolist() == [[2, 4]]
    assert_same_bits(ensemble.resume(cube, workers=0, retry_failed=True, cell_timeout=60), expected)


@pytest.mark.parametrize("limit", [0, -1, "soon"])
def test_a_senseless_cell_timeout_is_refused(tmp_path, limit):
    with pytest.raises(InputError):
        run_here(Campaign("variability"), tmp_path / "c", cell_timeout=limit)
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize("on_dask", [False, True])
def test_overdue_blocks_are_named_and_hold_up_no_other(tmp_path, monkeypatch, on_dask):
    monkeypatch.setattr(overdue, "LEAST_SECONDS", 2.0)
    cube, release = tmp_path / "c", str(tmp_path / "release")

    @ensemble.job(outputs=X)
    def stiff(rng, *, cell: Cell):
        import ctypes

        if cell.replicate in (10, 20):
            wait = f"timeout 300 sh -c 'until [ -e {release} ]; do sleep 0.1; done'"
            ctypes.PyDLL(None).system(wait.encode())
        return {"x": rng.random()}

    def held():
        status = ensemble.read_status(cube) if cube.exists() else None
        return status and status.done == 56 and len(status.overdue) == 2 and status

    with ThreadPoolExecutor() as threads:
        options = {"workers": 1, "block": 2, "dashboard": on_dask}
        run = threads.submit(ensemble.run, Campaign(stiff, replicates=60), cube, **options)
        try:
            status = wait_until(held, 200)
            wait_until(lambda: "Overdue: replicate=20 to 21" in Path(status.log).read_text())
        finally:
            Path(release).touch()
        assert run.result().x.count() == 60
    assert [block.cells for block in status.overdue] == ["replicate=10 to 11", "replicate=20 to 21"]
    assert status.seconds_left is None
    assert status.seconds_since_progress is not None
    assert "The last progress was" in Path(status.log).read_text()
    assert not ensemble.read_status(cube).overdue


class Odd(BaseException):
    def __str__(self):
        raise RuntimeError


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, GeneratorExit, SystemExit, Odd])
def test_any_exception_costs_one_cell(tmp_path, error, batched):
    @ensemble.job(outputs=X, batched=batched)
    def raising(_, *, cell: Cell):
        if np.any(cell.replicate == 2):
            raise error
        return {"x": cell.replicate}

    cube = run_here(Campaign(raising, replicates=5), tmp_path / "c", block=3)
    np.testing.assert_array_equal(cube.x, [0, 1, np.nan, 3, 4])
    assert ensemble.read_status(tmp_path / "c").errors[0].message == error.__name__


def test_a_real_interrupt_fails_no_cell_even_if_the_job_disguises_it(tmp_path):
    @ensemble.job(outputs=X)
    def interrupted(rng):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise ValueError

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run_here(Campaign(interrupted), tmp_path / "c")
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert ensemble.read_status(tmp_path / "c").pending == 1


PROGRAM = """
import subprocess
from pathlib import Path
import ensemble

@ensemble.job(outputs={"x": ensemble.Output("")})
def outside(rng, *, cell: ensemble.Cell, program: Path):
    assert not any(cell.scratch.iterdir())
    (cell.scratch / "in").write_text(str(cell.replicate))
    quiet = cell.replicate == 3
    subprocess.run(["sh", program], cwd=cell.scratch, check=True, capture_output=quiet)
    return {"x": float((cell.scratch / "out").read_text())}
"""
SQUARE = """n=$(cat in)
if [ $n -gt 1 ] && [ $n -lt 4 ]; then echo "no convergence at $n in $PWD" >&2; exit 1; fi
echo $((n * n)) > out
"""


@pytest.mark.parametrize("workers", [0, 1])
def test_a_job_runs_a_program_whose_complaints_reach_the_log(tmp_path, workers):
    (tmp_path / "model.py").write_text(PROGRAM)
    (tmp_path / "square.sh").write_text(SQUARE)
    (tmp_path / "c.toml").write_text(
        'job = "model.py:outside"\nreplicates = 6\nparameters.program = "square.sh"\n'
    )
    run = ["run", "c.toml", "--out", "c", "--workers", workers, "--block", 3]
    assert "no convergence at 2" in command(*run, cwd=tmp_path, status=1).stderr
    np.testing.assert_array_equal(
        ensemble.open_cube(tmp_path / "c").x, [0, 1, np.nan, np.nan, 16, 25]
    )
    log = Path(ensemble.read_status(tmp_path / "c").log).read_text()
    assert "no convergence at 3" in log
    assert not Path(log.partition("no convergence at 2 in ")[2].split()[0]).exists()


@pytest.mark.filterwarnings("ignore:unheard")
def test_warnings_are_counted_by_message(tmp_path):
    @ensemble.job(outputs=X)
    def uneasy(rng, *, cell: Cell):
        warnings.warn("unheard", stacklevel=1)
        if cell.replicate % 10 == 0:
            warnings.warn("stiff", stacklevel=1)
        return {"x": np.log(np.float64(cell.replicate % 4))}

    filters, cube = list(warnings.filters), tmp_path / "c"
    run_here(Campaign(uneasy, replicates=30), cube, block=20)
    run_here(Campaign(uneasy, replicates=100), cube, block=20)
    assert warnings.filters == filters
    assert json.loads(command("status", cube, "--json").stdout)["warnings"] == {
        "RuntimeWarning: divide by zero encountered in log": 25,
        "UserWarning: stiff": 10,
    }
    assert "10 times: UserWarning: stiff" in command("status", cube).stdout


NOTEBOOK = [
    """
import ensemble
RATE, memo = 2.0, {}

@ensemble.job(outputs={"x": ensemble.Output("")})
def grow(rng):
    memo["calls"] = memo.get("calls", 0) + 1
    return {"x": RATE * rng.random()}

cube = ensemble.run(ensemble.Campaign(grow, replicates=8), "c", workers=0, block=2)
""",
    "print(ensemble.replay('c', {'replicate': 5}).differing)",
    "cube = ensemble.run(ensemble.Campaign(grow, replicates=12), 'c', workers=1)",
    "RATE = 3.0\nensemble.run(ensemble.Campaign(grow, replicates=16), 'c', workers=0)",
    "ensemble.replay('c', {'replicate': 5})",
]


def test_a_notebook_shows_progress_replays_its_job_and_is_refused_briefly(tmp_path, monkeypatch):
    from jupyter_client.manager import KernelManager

    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    manager = KernelManager(connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel(cwd=tmp_path)
    client, shown = manager.blocking_client(), []
    try:
        client.start_channels()
        client.wait_for_ready(120)
        for code in NOTEBOOK:
            shown.append(outputs := [])
            client.execute_interactive(code, output_hook=outputs.append, stop_on_error=False)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)

    def of(cell, *kinds):
        return [message["content"] for message in shown[cell] if message["msg_type"] in kinds]

    for cell, first, last in ((0, "0 of 8", "8 of 8"), (2, "8 of 12", "12 of 12")):
        bars = [c["data"]["text/plain"] for c in of(cell, "display_data", "update_display_data")]
        assert (first in bars[0], last in bars[-1], of(cell, "error")) == (True, True, [])
    assert "".join(content["text"] for content in of(1, "stream")) == "[]\n"
    for cell in (3, 4):
        [[text]] = [error["traceback"] for error in of(cell, "error")]
        assert text.startswith("InputError: ")
        assert "+RATE = 3.0" in text
