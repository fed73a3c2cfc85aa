"""Real processes, really killed."""

import os
import random
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

import ensemble
from support import ROOT, command
from support.campaigns import (
    assert_same_bits,
    campaign,
    campaign_file,
    cells_done,
    children_of,
    is_gone,
    run_here,
    start,
    wait_until,
)

SWEEP = {"sweep": {"drift": [1, 2, 3]}, "replicates": 100}


@pytest.fixture
def running(tmp_path, monkeypatch, calls):
    """A campaign of a few seconds on two workers, with some of its blocks recorded."""
    monkeypatch.setenv("CELL_SECONDS", "0.03")
    file, cube = campaign_file(tmp_path / "c.toml", **SWEEP), tmp_path / "c"
    arguments = ["run", file, "--out", cube, "--workers", 2, "--block", 5]
    with start(*arguments) as driver:
        wait_until(lambda: cells_done(cube) >= 30)
        monkeypatch.delenv("CELL_SECONDS")
        yield driver, cube, arguments
        driver.kill()


def assert_finishes_without_repeating(arguments, cube, calls):
    kept = ensemble.open_cube(cube).final.load()
    assert 30 <= kept.count() < 300
    calls()
    command(*arguments)
    assert len(calls()) == kept.isnull().sum()
    assert_same_bits(ensemble.open_cube(cube), run_here(campaign(**SWEEP), cube.with_name("fresh")))


@pytest.mark.parametrize(
    ("blow", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 3)]
)
def test_an_ended_driver_leaves_no_process_and_loses_no_block(running, calls, blow, status):
    driver, cube, arguments = running
    workers = children_of(driver)
    assert len(workers) == 2
    driver.send_signal(blow)
    assert "Traceback" not in driver.communicate(timeout=20)[1]
    assert driver.returncode == status
    wait_until(lambda: all(map(is_gone, workers)), seconds=10)
    assert_finishes_without_repeating(arguments, cube, calls)


def test_a_killed_worker_is_replaced_and_costs_at_most_its_block(running, calls):
    driver, cube, _ = running
    children_of(driver)[0].kill()
    assert "SIGKILL" in driver.communicate(timeout=120)[1]
    assert driver.returncode == 0
    assert len(calls()) <= 305
    assert_same_bits(ensemble.open_cube(cube), run_here(campaign(**SWEEP), cube.with_name("fresh")))


def test_a_second_driver_is_refused_while_the_first_lives(running):
    driver, cube, arguments = running
    driver.send_signal(signal.SIGSTOP)  # So that it cannot finish first on a busy machine.
    assert f"process {driver.pid}" in command(*arguments, status=2).stderr
    assert f"running, as process {driver.pid}" in command("status", cube).stdout


def connections(driver):
    return [
        c for p in (psutil.Process(driver.pid), *children_of(driver)) for c in p.net_connections()
    ]


def test_a_local_run_uses_no_network(running):
    assert not connections(running[0])


def test_a_run_with_the_dashboard_listens_on_loopback_alone_and_replaces_a_worker(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("CELL_SECONDS", "0.005")
    file, cube = campaign_file(tmp_path / "c.toml", **SWEEP), tmp_path / "c"
    with start("run", file, "--out", cube, "--workers", 1, "--block", 5, "--dashboard") as driver:
        wait_until(lambda: cells_done(cube))
        listening = [c.laddr.ip for c in connections(driver) if c.status == "LISTEN"]
        children_of(driver)[0].kill()
        said = driver.communicate(timeout=120)[1]
    assert listening == ["127.0.0.1"] * 3  # The scheduler, its dashboard and the worker.
    assert ("Dashboard: http://127.0.0.1:" in said, "SIGKILL" in said) == (True, True)
    assert cells_done(cube) == 300


def test_a_time_limit_stops_cleanly(tmp_path, monkeypatch, calls):
    monkeypatch.setenv("CELL_SECONDS", "0.05")
    file = campaign_file(tmp_path / "c.toml", replicates=10_000)
    limited = ["--workers", 1, "--block", 4, "--time-limit", "6s"]
    assert "time limit" in command("run", file, "--out", tmp_path / "c", *limited, status=3).stderr
    assert len(calls()) == cells_done(tmp_path / "c") < 10_000


KILL_AT_EVERY_STEP = """
import itertools, os, shutil, signal, sys
from ensemble.runner.api import choose_pool
from ensemble.runner.request import RunOptions, request_for
from ensemble.runner.driver import Driver
from pathlib import Path

request = request_for(sys.argv[1])
for step in itertools.count():
    if Path("start").exists():
        shutil.copytree("start", f"killed/{step}")
    if not os.fork():
        steps = itertools.count()
        def die_in_turn(event, arguments):
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if (writes or event == "os.rename") and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(die_in_turn)
        Driver(Path(f"killed/{step}"), request, choose_pool(0), RunOptions(block=6)).run()
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


@pytest.mark.parametrize("extending", [False, True])
def test_a_kill_before_any_single_write_loses_nothing(tmp_path, extending, calls):
    larger = {"sweep": {"steps": [1, 2, 3, 40]}, "replicates": 3}
    file = campaign_file(tmp_path / "c.toml", **larger)
    expected = run_here(campaign(**larger), tmp_path / "fresh").load()
    if extending:
        run_here(campaign(sweep={"steps": [1, 2, 3]}, replicates=3), tmp_path / "start", 6)
    subprocess.run([sys.executable, "-c", KILL_AT_EVERY_STEP, file], cwd=tmp_path, check=True)
    cubes = [path for path in (tmp_path / "killed").iterdir() if path.name.isdigit()]
    assert len(cubes) > 15
    for path in cubes:
        survivor = ensemble.open_cube(path).load()
        done = survivor.status == 1
        assert done.sum() >= 9 * extending
        assert survivor.path.equals(expected.path.sel(survivor.coords).where(done))
        assert not ensemble.verify(path).chunks
        calls()
        assert_same_bits(run_here(campaign(**larger), path, 6), expected)
        assert len(calls()) == 12 - done.sum()
        assert not ensemble.verify(path).damaged


def file_size_limit(size):
    """Writes past this size fail part-way, as they do on a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_failed_write_stops_the_run_with_the_cause(tmp_path):
    keys = {"sweep": {"steps": [2, 9000]}, "replicates": 4}
    arguments = ["run", campaign_file(tmp_path / "c.toml", **keys), "--out", tmp_path / "c"]
    arguments += ["--workers", 1, "--block", 2]
    refusal = command(*arguments, status=3, preexec_fn=file_size_limit(100_000)).stderr
    assert "cannot be written: File too large" in refusal
    status = ensemble.read_status(tmp_path / "c")
    assert (status.failed, status.done) == (0, ensemble.open_cube(tmp_path / "c").final.count())
    command(*arguments)
    assert_same_bits(ensemble.open_cube(tmp_path / "c"), run_here(campaign(**keys), tmp_path / "d"))


def test_thirty_rounds_of_faults_end_in_the_undisturbed_cube(tmp_path):
    chance, cube = random.Random(2026), tmp_path / "c"
    keys = {"sweep": {"drift": [0, 9], "steps": [3]}, "replicates": 10}
    faults = ["kill driver", "kill worker", "full disk", "interrupt extension", "damage"] * 6
    chance.shuffle(faults)
    run_here(campaign(**keys), cube, 8)
    for number, fault in enumerate(faults):
        # The campaign keeps growing, so that every fault meets work in progress.
        keys["replicates"] += 7
        if number % 8 == 1:
            keys["sweep"]["drift"].append(number / 10)
        if number == 15:
            keys["sweep"]["steps"].append(50)
        file = campaign_file(tmp_path / "c.toml", **keys)
        before = ensemble.open_cube(cube).final.load()
        workers = 1 if fault == "kill worker" else chance.choice([0, 0, 2])
        arguments = ["run", file, "--out", cube, "--workers", workers]
        if fault == "damage":
            chunk = cube / f"final/c.0.0.{chance.randrange(2)}"
            chunk.write_bytes(chunk.read_bytes()[: chance.randrange(20)])
            assert ensemble.verify(cube, repair=True).blocks
            ensemble.resume(cube, workers=0)
        elif fault == "full disk":
            room = chance.choice([300, (cube / "_ensemble/manifest.json").stat().st_size + 1500])
            command(*arguments, status=None, preexec_fn=file_size_limit(room))
        else:
            strike(fault, arguments, cube, chance)
        after = ensemble.open_cube(cube).final.sel(before.coords)
        assert after.where(before.notnull()).equals(before), f"round {number}: {fault}"
        assert not ensemble.verify(cube).chunks
    assert_same_bits(
        run_here(campaign(**keys), cube, 8), run_here(campaign(**keys), tmp_path / "d", 500)
    )


def strike(fault, arguments, cube, chance):
    done, runs = cells_done(cube), len(ensemble.read_status(cube).runs)
    with start(*arguments, env=os.environ | {"CELL_SECONDS": "0.01"}, cwd=ROOT) as driver:
        if fault == "interrupt extension":
            wait_until(lambda: len(ensemble.read_status(cube).runs) > runs)
        else:
            wait_until(lambda: cells_done(cube) > done)
            time.sleep(chance.uniform(0, 0.03))
        workers = children_of(driver)
        if fault == "kill worker" and workers:
            workers[0].kill()
            driver.communicate(timeout=120)
            assert driver.returncode == 0
        driver.kill()
    wait_until(lambda: all(map(is_gone, workers)))
