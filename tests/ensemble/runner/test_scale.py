"""Work and memory that must not grow with the number of blocks, or faster than that of workers."""

import asyncio
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from dask.utils import key_split
from distributed import Worker, versions

import ensemble
from ensemble.cube import overdue
from ensemble.cube.storage import layout, ledger
from ensemble.cube.storage.claim import Claim
from ensemble.cube.storage.files import temporary_files
from ensemble.cube.storage.ledger import Ledger, LedgerIndex, append_records, journal_lines
from ensemble.cube.storage.manifest import Manifest, begin_run
from ensemble.runner.driver import Driver
from ensemble.runner.pools import dask_pool, lean_scheduler
from ensemble.runner.pools.pool import InlinePool
from ensemble.runner.pools.scheduler import (
    own_settings,
    private_scheduler,
    quiet_dask,
    serve_worker,
)
from ensemble.runner.request import RunOptions
from ensemble.runner.watch import Watch
from ensemble.runner.worker.block import BlockRunner, BlockTask, RunConfig
from ensemble.runner.worker.packed_job import PackedJob
from support.campaigns import campaign, run_here


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_replicates(manifest, count):
    grid = replace(manifest.spec.grid, replicates=count, wanted_replicates=count)
    return replace(manifest, spec=replace(manifest.spec, grid=grid))


def cube_of(path, blocks, recorded=None):
    """Two real blocks of a cell each, and copies of a record for the rest, in 70 journals."""
    run_here(campaign(replicates=2), path, block=1)
    (manifest := with_replicates(Manifest.read(path), blocks)).write()
    first = Ledger(manifest).records[0,]
    for number in range(70):
        copies = [replace(first, block=(n,)) for n in range(2 + number, recorded or blocks, 70)]
        (path / f"_ensemble/ledger/1-node-{number}.jsonl").write_bytes(journal_lines(copies))
    return manifest


def test_a_resumed_run_keeps_no_record_in_memory(tmp_path):
    def peak(name, blocks):
        cube_of(tmp_path / name, blocks, recorded=blocks - 1)
        found = peak_of(Driver(tmp_path / name, None, InlinePool(), RunOptions()).run)
        assert ensemble.read_status(tmp_path / name).done == blocks
        assert len(list((tmp_path / name / "_ensemble/ledger").iterdir())) == 1
        return found

    peak("warming", 300)
    # A record takes over 1000 bytes, and its line in a journal over 300.
    assert peak("large", 1500) - peak("small", 300) < 1200 * 150


def test_a_resumed_run_reads_each_record_three_times_at_most_before_it_starts(
    tmp_path, monkeypatch
):
    cube_of(tmp_path / "c", 300, recorded=299)
    parsed, seen, parse, run = [], [], ledger._parsed, BlockRunner.run
    monkeypatch.setattr(ledger, "_parsed", lambda text: parsed.append(text) or parse(text))
    monkeypatch.setattr(BlockRunner, "run", lambda *given: seen.append(len(parsed)) or run(*given))
    run_here(campaign(replicates=300), tmp_path / "c", block=1)
    assert seen[0] < 3.1 * 300


def test_the_index_agrees_with_the_ledger_through_a_merge_of_journals(tmp_path):
    manifest = cube_of(tmp_path / "c", 300, recorded=290)
    first = Ledger(manifest).records[0,]
    revised = [replace(first, block=(7,), revision=number, added=number) for number in (9, 3)]
    append_records(manifest, [*revised, replace(first, block=(300,))])
    expected = Ledger(manifest).records
    assert expected[7,].added == 9
    del expected[300,]
    reading, idle = iter(LedgerIndex(manifest)), LedgerIndex(manifest)
    records = [next(reading) for _ in range(50)]
    LedgerIndex(manifest).compact()
    assert sorted([*records, *reading], key=lambda r: r.block) == [expected[n,] for n in range(290)]
    assert [idle.get((n,)) for n in (7, 295)] == [expected[7,], None]


def test_journals_that_are_merged_just_after_they_were_listed_are_not_missed(tmp_path, monkeypatch):
    manifest, is_file = cube_of(tmp_path / "c", 300), Path.is_file

    def merge_first(path):
        monkeypatch.undo()
        LedgerIndex(manifest).compact()
        return is_file(path)

    monkeypatch.setattr(Path, "is_file", merge_first)
    assert len(Ledger(manifest).records) == 300


def test_a_record_may_list_its_keys_in_any_order(tmp_path):
    manifest = cube_of(tmp_path / "c", 300, recorded=2)
    line = ledger._line(b'{"run": 1, "done": 1, "block": [5]}')
    (manifest.internal_folder / "ledger/other.jsonl").write_bytes(line)
    assert LedgerIndex(manifest).get((5,)).done == 1


def test_counting_replicates_and_seeking_leftovers_make_no_lists(tmp_path):
    manifest = with_replicates(cube_of(tmp_path / "c", 2), 10**5)
    assert peak_of(lambda: layout.metadata_files(manifest)) < 24 * 10**5  # A list takes 40 an item.
    for name in [*range(2000), "c.0.partial"]:
        (tmp_path / f"c/final/{name}").touch()
    found = []
    assert peak_of(lambda: found.extend(temporary_files(tmp_path / "c"))) < 20 * 2000
    assert found == [tmp_path / "c/final/c.0.partial"]


def test_a_lost_block_that_wrote_nothing_is_redone_without_the_ledger(tmp_path, monkeypatch):
    manifest = cube_of(tmp_path / "c", 300, recorded=2)
    with Claim(manifest.path) as claim:
        begin_run(manifest, "run")
        runner = BlockRunner(RunConfig(manifest.path, manifest.id, 2, claim.number, PackedJob()))
        monkeypatch.setattr(ledger, "_Journals", None)
        record = runner.run(BlockTask((5,), deaths=1))
        monkeypatch.undo()
        assert record.done == 1
        assert runner.run(BlockTask((5,), deaths=2)) == record  # This time it had been recorded.


def test_the_watch_reads_the_files_only_of_blocks_that_may_be_overdue(tmp_path, monkeypatch):
    manifest = cube_of(tmp_path / "c", 300, recorded=2)
    watch = Watch(manifest, [replace(Ledger(manifest).records[0,], seconds=60.0)])
    read, read_text = [], Path.read_text
    with overdue.tracking_blocks(manifest), ExitStack() as workers:
        for number in range(50):
            watch._sent[number,] = time.monotonic() - (400 if number == 7 else 100)
            workers.enter_context(overdue.working_on(manifest, (number,), "node"))
        monkeypatch.setattr(Path, "read_text", lambda path: read.append(path) or read_text(path))
        watch._look()
    assert [path.name for path in read] == ["1.7"]


@contextmanager
def workers_here(count, scratch):
    """The client of a private scheduler with so many workers, all in this process."""
    with private_scheduler("127.0.0.1", dashboard=False) as client:
        arguments = client.scheduler.address, client.security, str(scratch)

        async def serve():
            with own_settings(), quiet_dask():  # So that they are undone in order.
                await asyncio.gather(
                    *(serve_worker(*arguments, host="127.0.0.1") for _ in range(count))
                )

        with ThreadPoolExecutor() as threads:
            serving = threads.submit(asyncio.run, serve())
            try:
                client.wait_for_workers(count, timeout=60)
                yield client
            finally:
                for address in list(client.cluster.scheduler.workers):
                    client.sync(client.cluster.scheduler.remove_worker, address, stimulus_id="end")
                serving.result(60)


def test_a_worker_that_joins_or_leaves_is_no_business_of_the_others(tmp_path, monkeypatch):
    compared, told = [], []
    monkeypatch.setattr(versions, "error_message", lambda *given, **_: compared.append(given) or {})
    monkeypatch.setattr(Worker, "_handle_remove_worker", lambda _, **news: told.append(news))
    monkeypatch.setattr(lean_scheduler, "_HEARTBEATS_A_SECOND", 0.1)
    with workers_here(3, tmp_path) as client:
        last = next(w for w in Worker._instances if w.address == max(client.nthreads()))
        asyncio.run_coroutine_threadsafe(last.heartbeat(), last.loop.asyncio_loop).result(60)
        assert last.periodic_callbacks["heartbeat"].callback_time == 30_000
    assert (compared, told) == ([], [])


def test_dask_keeps_nothing_of_finished_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_pool, "_KEYS_REMEMBERED", 10)
    with workers_here(1, tmp_path) as client:
        ensemble.run(campaign(replicates=60), tmp_path / "c", client=client, block=1)
        scheduler = client.cluster.scheduler
        assert not any(stream.recent_message_log for stream in scheduler.stream_comms.values())
        assert "spans" not in scheduler.extensions
        assert key_split.cache_info().currsize < 30


class Held(dask_pool.DaskPool):
    size = 100

    def __init__(self):
        super().__init__()
        self.client, self.holds = SimpleNamespace(subscribe_topic=lambda *_: None), []
        self.start(None, None)
        self._in_flight |= {n: dask_pool._Sent(BlockTask((n,)), None) for n in range(100)}
        self._hold = self.holds.append


def late(count, usual):
    return [overdue.OverdueBlock((n,), "", 70.0, usual, "") for n in range(count)]


def test_the_blocks_in_flight_are_not_scanned_for_each_that_finishes(monkeypatch):
    monkeypatch.setattr(dask_pool, "_RECOUNT_SECONDS", 1000.0)
    pool = Held()
    for _ in range(100):
        pool.work_around(late(2, usual=1.0), 1000)
    assert pool.holds == [{0, 1}]


@pytest.mark.parametrize(("usual", "held"), [(None, 0), (1.0, 50)])
def test_first_blocks_that_are_all_long_set_no_worker_aside(usual, held):
    (pool := Held()).work_around(late(50, usual), 1000)
    assert pool.holds == [set(range(held))]
