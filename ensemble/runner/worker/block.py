"""Running one block: a plain function, which any scheduler can call, any number of times."""

import errno
import pickle
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ensemble.arrays import BoolArray
from ensemble.campaign.grid import Block, shape_of
from ensemble.campaign.job.declaration import Job
from ensemble.cube.overdue import working_on
from ensemble.cube.replicates import varies
from ensemble.cube.storage.claim import Attempt, check_claim, server_time
from ensemble.cube.storage.layout import DONE, FAILED, PENDING, SKIPPED, STATUS
from ensemble.cube.storage.ledger import LedgerIndex, Record
from ensemble.cube.storage.manifest import MANIFEST, Manifest
from ensemble.cube.storage.store import Store
from ensemble.errors import EnsembleError, InputError, StoppedError
from ensemble.runner.processes import node_name, one_thread
from ensemble.runner.worker.child import Parent
from ensemble.runner.worker.evaluate import Evaluator, Results
from ensemble.runner.worker.packed_job import PackedJob
from ensemble.runner.worker.platforms import this_platform
from ensemble.runner.worker.reuse import Donor, Reused
from ensemble.runner.worker.sandbox import Sandbox, Sandboxes
from ensemble.runner.worker.seeding import keep_dask_apart
from ensemble.runner.worker.stopping import stages
from ensemble.version import VERSION

# A file that the driver has just written can take this long to show on a network file system.
_VISIBLE_WITHIN_SECONDS = 10


@dataclass(frozen=True)
class RunConfig:
    """What all the blocks of one run have in common."""

    cube: Path
    cube_id: str
    run: int
    claim: int
    packed_job: PackedJob
    version: str = VERSION
    retry_failed: bool = False
    memory: int | None = None
    deadline: float | None = None
    """A block that has not started by this time, on the file server's clock, is left."""
    cell_timeout: float | None = None
    reuse: Path | None = None


@dataclass(frozen=True)
class BlockTask:
    """One block to compute, with its latest record if it has one."""

    block: Block
    previous: Record | None = field(default=None, compare=False)
    deaths: int = 0
    """How many workers have been lost while they had this block."""

    @property
    def isolated(self) -> bool:
        """Isolation is slower, and changes no result, so suspicion is reason enough."""
        return self.deaths >= 2


class BlockRunner:
    """Computes and stores blocks for one run of one cube. A worker keeps it between blocks."""

    def __init__(self, config: RunConfig, job: Job | None = None) -> None:
        if config.version != VERSION:
            raise InputError(
                f"The worker on {node_name()} has stability-ensemble {VERSION}, and the driver has "
                f"{config.version}. Give both the same installation."
            )
        self.config = config
        self._manifest = manifest = same_cube(config.cube, config.cube_id, config.run)
        self._store = Store(manifest)
        self._donor = Donor(config.reuse, manifest.spec) if config.reuse else None
        self.sandboxes = Sandboxes(self._sandbox)
        if not config.cell_timeout:
            job = job or config.packed_job.open(manifest.spec.job)
            self._evaluate = Evaluator(job, manifest.spec, manifest.input_path)

    def _sandbox(self) -> Sandbox:
        config, spec = self.config, self._manifest.spec
        inputs = {name: self._manifest.input_path(name) for name in spec.inputs}
        return Sandbox(spec, config.packed_job, inputs, config.memory, config.cell_timeout)

    def run(self, task: BlockTask) -> Record | None:
        """Bring a block up to date and record it, unless the run's time is up."""
        if self.config.deadline and server_time(self.config.cube) > self.config.deadline:
            return None
        check_claim(self.config.cube, self.config.claim)
        attempt = Attempt(self.config.cube, self.config.claim, task.block, task.deaths)
        if attempt.number:
            with stopping_if_full(self.config.cube):
                self._store.take_over(attempt)
        previous = self._previous(task)
        if previous and previous.run == self.config.run and not previous.incoming:
            return previous  # It was recorded, and only the news was lost.
        results = self._load(task.block, previous)
        start = time.perf_counter()
        with working_on(self._manifest, task.block, node_name()):
            added, reused = self._compute(task, results)
        counts = np.bincount(results.values[STATUS], minlength=4).tolist()
        record = Record(
            task.block,
            run=self.config.run,
            epoch=self._manifest.epoch,
            done=counts[DONE],
            failed=counts[FAILED],
            skipped=counts[SKIPPED],
            errors=results.failures.errors,
            added=added,
            seconds=time.perf_counter() - start + (previous.seconds if previous else 0.0),
            time=server_time(self.config.cube),
            host=node_name(),
            platforms=_platforms(previous, counts[DONE], reused),
            warnings=dict(results.failures.warnings),
            reused=reused.total() + (previous.reused if previous else 0),
            varies=varies(results.values, len(results.region[-1])),
        )
        shape = shape_of(results.region)
        values = {name: v.reshape(*shape, *v.shape[1:]) for name, v in results.values.items()}
        with stopping_if_full(self.config.cube):
            return self._store.write(values, record, previous, attempt)

    def _previous(self, task: BlockTask) -> Record | None:
        """The driver's record, unless an earlier attempt may have left a newer one."""
        # A block's first record follows its status, so without that the ledger need not be read.
        may_be_newer = task.deaths and task.previous
        if self._store.is_as_recorded(task.block, task.previous) and not may_be_newer:
            return task.previous
        return LedgerIndex(self._manifest).get(task.block)

    def _load(self, block: Block, previous: Record | None) -> Results:
        results = Results.blank(self._manifest.spec, self._manifest.tiling.region(block))
        if previous is None or not previous.chunks:
            return results
        for name, values in results.values.items():
            values[:] = self._store.read(name, block, previous).reshape(values.shape)
        status = results.values[STATUS]
        status[status == SKIPPED] = PENDING
        # Cells that failed in an attempt that was never recorded have lost their errors.
        if self.config.retry_failed or np.count_nonzero(status == FAILED) != previous.failed:
            status[status == FAILED] = PENDING
        else:
            results.failures.merge(previous.errors, {})
        results.failures.merge([], previous.warnings)
        return results

    def _compute(self, task: BlockTask, results: Results) -> tuple[int, Reused]:
        """Leave no cell pending. Returns how many were, and those of them that were reused."""
        spec, status = self._manifest.spec, results.values[STATUS]
        pending = int(np.count_nonzero(status == PENDING))
        wanted = spec.grid.wanted(results.region).reshape(-1)
        # Only a process of its own can be ended in the middle of a cell.
        is_apart, reused = task.isolated or self.config.cell_timeout, Reused()
        evaluate: Callable[[Results, BoolArray], None]
        evaluate = self.sandboxes if is_apart else self._evaluate
        for stage in stages(self._store, task.block, results, wanted):
            if self._donor:
                reused += self._donor.fill(results, stage & (status == PENDING))
            if (todo := stage & (status == PENDING)).any():
                evaluate(results, todo)
        status[status == PENDING] = SKIPPED
        return pending, reused


def _platforms(previous: Record | None, done: int, reused: Reused) -> tuple[str, ...]:
    """Where a block's `done` cells were computed."""
    earlier, kept = (previous.platforms, previous.done) if previous else ((), 0)
    here = [this_platform()] if done > kept + reused.total() else []
    elsewhere = [name for platforms in reused for name in platforms]
    return tuple(dict.fromkeys([*(earlier if kept else ()), *elsewhere, *here]))


@contextmanager
def stopping_if_full(cube: Path) -> Iterator[None]:
    """A disk that is full or failing ends the run, and fails no cell."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.ESTALE):
            raise
        raise StoppedError(
            f"{cube} cannot be written: {error.strerror}. Finished blocks are safe. "
            "Make room or restore the disk, and run the same command again."
        ) from error


def same_cube(cube: Path, cube_id: str, run: int) -> Manifest:
    """The manifest as of the driver's run, once this node can see it."""
    for _ in range(2 * _VISIBLE_WITHIN_SECONDS):
        if (cube / MANIFEST).exists():
            manifest = Manifest.read(cube)
            if manifest.id == cube_id and len(manifest.runs) >= run:
                return replace(manifest, runs=manifest.runs[:run])
        time.sleep(0.5)
    raise InputError(
        f"The worker on {node_name()} does not see the cube that the driver has at {cube}. "
        "Put the cube on a file system that all nodes share."
    )


_runners: dict[RunConfig, BlockRunner] = {}
_opening = threading.Lock()


def run_block(config: RunConfig, task: BlockTask) -> Record | None:
    """Run a block in a worker, on any of its threads."""
    with _opening:
        if config not in _runners:
            keep_dask_apart()
            runner = BlockRunner(config)
            one_thread().__enter__()  # For good: tasks on other threads rely on it too.
            if len(_runners) >= 4:
                _runners.clear()
            _runners[config] = runner
        runner = _runners[config]
    return runner.run(task)


def serve_blocks(config: RunConfig, parent: Parent) -> None:
    """In a local worker: run each block that comes, and send back its record or its error."""
    while True:
        task = parent.connection.recv()
        outcome: Record | Exception | None
        try:
            outcome = run_block(config, task)
        except Exception as error:
            outcome = _portable(error)
        parent.send(outcome)


def _portable(error: Exception) -> Exception:
    """An error that another process can take, and whose traceback `--debug` can show there."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = EnsembleError(f"{type(error).__name__}: {error}")
    copy.add_note(f"In the worker:\n{''.join(traceback.format_exception(error))}")
    return copy
