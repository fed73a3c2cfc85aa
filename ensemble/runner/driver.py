"""The driver: it claims a cube, keeps the workers supplied with blocks, and records the ending."""

import logging
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ensemble.campaign.arguments import Arguments
from ensemble.campaign.job.live import running_here
from ensemble.cube.overdue import tracking_blocks
from ensemble.cube.replicates import identical_replicates
from ensemble.cube.status import LOG, Status, read_status
from ensemble.cube.storage.claim import Claim, check_claim, clock_offset
from ensemble.cube.storage.files import temporary_files
from ensemble.cube.storage.ledger import Record
from ensemble.cube.storage.manifest import Manifest, end_run
from ensemble.errors import EnsembleError, StoppedError
from ensemble.progress import Progress
from ensemble.runner.backlog import PROBES, Backlog
from ensemble.runner.log import RunLog
from ensemble.runner.planning import column_costs
from ensemble.runner.pools.pool import InlinePool, Pool, WorkerLostError
from ensemble.runner.preparation import Preparation
from ensemble.runner.request import Request, RunOptions
from ensemble.runner.slurm.state import cancel_leftovers
from ensemble.runner.watch import Watch
from ensemble.runner.worker.block import BlockTask, RunConfig, stopping_if_full
from ensemble.runner.worker.stopping import precision_counts
from ensemble.units import counted

log = logging.getLogger(__name__)


class Driver:
    """With no request, the campaign is the one that the cube holds."""

    def __init__(
        self, cube: Path, request: Request | None, pool: Pool, options: RunOptions
    ) -> None:
        self._cube, self._pool, self._options = cube, pool, options
        self._preparation = Preparation(cube, request, pool, options)
        self._path = self._preparation.path

    def run(self) -> Status:
        """Compute what is left. The status has pending cells if the run stopped early."""
        return self._pool.delegate(self._cube, self.set_up, self._options) or self._drive("run")

    def set_up(self) -> Status:
        """Make or extend the cube, with every check, and leave the computing to a Slurm job."""
        return self._drive("submit")

    def _drive(self, action: Literal["run", "submit"]) -> Status:
        with RunLog() as self._log, self._pool.cleanup, stopping_if_full(self._cube):
            self._pool.output = self._log.output
            if status := self._preparation.open():
                return status
            with Claim(self._path) as claim:
                if action == "run":
                    self._run_under(claim)
                else:
                    end_run(self._preparation.update(action), "set up")
        return read_status(self._path)

    def _run_under(self, claim: Claim) -> None:
        cancel_leftovers(self._path)
        manifest = self._preparation.update("run")
        self._log.open(manifest.internal_folder / LOG)
        self._log.write(f"Run {len(manifest.runs)} started, on {self._pool.name}.")
        is_live = isinstance(self._pool, InlinePool) and manifest.spec.job.kind == "object"
        try:
            with running_here(self._preparation.job) if is_live else nullcontext():
                outcome = self._compute(manifest, claim)
        except BaseException as error:
            reason = "interrupted" if isinstance(error, KeyboardInterrupt) else str(error)
            self._finish(manifest, claim, reason.partition("\n")[0])
            raise
        self._finish(manifest, claim, outcome)

    def _compute(self, manifest: Manifest, claim: Claim) -> str:
        options, spec, ledger = self._options, manifest.spec, self._preparation.ledger
        backlog = Backlog(manifest, ledger, retry_failed=options.retry_failed)
        job, before = self._preparation.job, backlog.before
        if not backlog.remaining:
            return "complete"
        arguments = Arguments(job, spec.parameters, spec.grid.axes, manifest.input_path)
        backlog.start(column_costs(job, arguments, manifest.tiling))
        run_config = RunConfig(
            cube=self._path,
            cube_id=manifest.id,
            run=len(manifest.runs),
            claim=claim.number,
            packed_job=self._preparation.packed_job,
            retry_failed=options.retry_failed,
            memory=self._pool.memory,
            deadline=options.deadline and options.deadline + clock_offset(self._path),
            cell_timeout=options.cell_timeout,
            reuse=options.reuse,
        )
        self._pool.cleanup.enter_context(tracking_blocks(manifest))
        self._pool.start(run_config, job)
        log.info(
            "%s: %s to do, in %s, on %s.",
            self._cube,
            counted(before.pending + before.failed * options.retry_failed, "cell"),
            counted(backlog.remaining, "block"),
            self._pool.name,
        )

        def stop_requested() -> bool:
            return options.stop.is_set() or claim.stop_requested()

        finished = spec.grid.cells - before.pending
        with (
            Progress(spec.grid.cells, finished, show=options.progress) as progress,
            Watch(manifest, before.recent) as watch,
        ):
            loop = DispatchLoop(
                manifest, backlog, self._pool, progress, watch, self._log, proven=before.done > 0
            )
            return loop.run(options.deadline, stop_requested)

    def _finish(self, manifest: Manifest, claim: Claim, outcome: str) -> None:
        self._pool.cleanup.close()  # No worker of ours writes once the claim is released.
        self._log.write(f"Run {len(manifest.runs)} ended: {outcome}")
        with suppress(OSError, EnsembleError):  # Tidying must not hide why the run ended.
            check_claim(self._path, claim.number)
            if outcome != "complete":
                end_run(manifest, outcome)
                return
            ledger = self._preparation.ledger
            ledger.refresh(manifest)
            end_run(
                manifest,
                outcome,
                identical_replicates=identical_replicates(manifest, ledger),
                **precision_counts(manifest, ledger),
            )
            ledger.compact()
            for path in temporary_files(self._path):
                path.unlink()


GRACE_SECONDS = 10.0
"""How long blocks that are under way at the time limit may go on."""

_TICK_SECONDS = 0.1
# From the third attempt the job runs apart from its worker, and so cannot be the cause.
_MOST_DEATHS = 30
_MOST_LOGGED_ERRORS = 100


class DispatchLoop:
    """Sends blocks to a pool until the backlog is empty or it is time to stop."""

    def __init__(
        self,
        manifest: Manifest,
        backlog: Backlog,
        pool: Pool,
        progress: Progress,
        watch: Watch,
        run_log: RunLog,
        *,
        proven: bool,
    ) -> None:
        """`proven` says that the cube already holds a cell that this job computed."""
        self._manifest, self._backlog, self._pool = manifest, backlog, pool
        self._progress, self._proven = progress, proven
        self._watch, self._log = watch, run_log
        self._logged: set[str] = set()
        self._in_flight = self._failed_blocks = 0

    def run(self, deadline: float | None, stop_requested: Callable[[], bool]) -> str:
        """Returns why it ended."""
        while self._backlog.remaining:
            late = time.time() - deadline if deadline else -1.0
            if stop_requested():
                return "stopped on request"
            if late >= 0 and (late > GRACE_SECONDS or not self._in_flight):
                return "reached its time limit"
            self._pool.maintain(self._backlog.remaining)
            self._progress.overdue = len(overdue := self._watch.overdue)
            self._pool.work_around(overdue, self._backlog.remaining)
            while late < 0 and self._in_flight < self._pool.capacity(self._backlog.remaining):
                if (task := self._backlog.take()) is None:
                    break
                self._watch.sent(task.block)
                self._pool.submit(task)
                self._in_flight += 1
            for task, outcome in self._pool.collect(_TICK_SECONDS):
                self._in_flight -= 1
                self._handle(task, outcome)
            self._progress.update()
        return "complete"

    def _handle(self, task: BlockTask, outcome: Record | BaseException | None) -> None:
        self._watch.returned(task.block, outcome if isinstance(outcome, Record) else None)
        if isinstance(outcome, Record):
            self._backlog.finish(task.block)
            self._count(task.previous, outcome)
        elif isinstance(outcome, WorkerLostError):
            if task.deaths >= _MOST_DEATHS:
                raise StoppedError(
                    f"{task.deaths} workers were lost while they had one block. Give them more "
                    "memory or time, and run the same command again."
                )
            self._backlog.put_back(replace(task, deaths=task.deaths + 1))
        elif outcome is not None:
            raise outcome

    def _count(self, before: Record | None, after: Record) -> None:
        known = before.finished_under(self._manifest) if before else 0
        self._progress.update(after.finished_under(self._manifest) - known, after.failed)
        for error in after.errors:
            if error["message"] not in self._logged and len(self._logged) < _MOST_LOGGED_ERRORS:
                self._logged.add(error["message"])
                labels = self._manifest.spec.grid.labels(tuple(error["cell"]))
                cell = ", ".join(f"{name}={label}" for name, label in labels.items())
                self._log.write(f"The cell {cell} failed: {error['message']}\n{error['traceback']}")
        self._proven |= after.done > 0
        self._failed_blocks += after.failed > 0
        if not self._proven and self._failed_blocks >= PROBES and self._backlog.remaining:
            error = after.errors[0] if after.errors else {"message": "", "traceback": ""}
            raise EnsembleError(
                f"Every cell of the first {PROBES} blocks failed, so the run has stopped.\n"
                f"{error['traceback'].rstrip() or error['message']}\n"
                "Mend the job and run the campaign again. If the cause lay elsewhere, add "
                "--retry-failed."
            )
