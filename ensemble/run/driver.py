"""One run of one cube: make, resume or extend it, and see its blocks through."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ensemble.campaign.arguments import Arguments
from ensemble.campaign.extension import Extension
from ensemble.campaign.job import Job
from ensemble.campaign.plan import Cost, check_size, make_plan
from ensemble.campaign.spec import Spec
from ensemble.cube import layout
from ensemble.cube.claim import Claim, check_claim
from ensemble.cube.files import temporary_files
from ensemble.cube.history import begin_run, end_run
from ensemble.cube.ledger import Ledger
from ensemble.cube.manifest import Manifest, is_cube
from ensemble.cube.status import Status, summarise
from ensemble.cube.store import Store
from ensemble.errors import DamageError, EnsembleError, InputError
from ensemble.run.backlog import Backlog
from ensemble.run.block import Assignment, stopping_if_full
from ensemble.run.loop import Loop
from ensemble.run.options import Options
from ensemble.run.parcel import Parcel
from ensemble.run.pool import InlinePool, Pool
from ensemble.run.progress import Progress
from ensemble.run.sizing import check_fit, planned, sampled_cost
from ensemble.run.slurm.books import cancel_leftovers
from ensemble.run.timing import column_costs, guessed_cost
from ensemble.units import counted

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """A campaign to bring a cube up to. `origin` names it in messages."""

    job: Job
    spec: Spec
    origin: str


class Driver:
    """With no request, the campaign is the one that the cube holds."""

    def __init__(self, cube: Path, request: Request | None, pool: Pool, options: Options) -> None:
        self._cube, self._path = cube, cube.expanduser().absolute()
        self._request, self._pool, self._options = request, pool, options
        self._prepared = False

    def run(self) -> Status:
        """Compute what is left. The status has pending cells if the run stopped early."""
        if (status := self._pool.delegate(self._cube, self.set_up, self._options)) is not None:
            return status
        with self._pool, stopping_if_full(self._cube):
            self._make_if_new()
            if (status := self._status_if_complete()) is not None:
                return status
            with Claim(self._path) as claim:
                cancel_leftovers(self._path)
                manifest = self._update("run")
                try:
                    outcome = self._compute(manifest, claim)
                except BaseException as error:
                    reason = "interrupted" if isinstance(error, KeyboardInterrupt) else str(error)
                    self._finish(manifest, claim, reason.partition("\n")[0])
                    raise
                self._finish(manifest, claim, outcome)
        manifest = Manifest.read(self._path)
        return summarise(manifest, Ledger(manifest))

    def set_up(self, action: str) -> Status:
        """Make or extend the cube, with every check, and leave the computing to a later run."""
        with self._pool, stopping_if_full(self._cube):
            self._make_if_new()
            if (status := self._status_if_complete()) is not None:
                return status
            with Claim(self._path):
                manifest = self._update(action)
                end_run(manifest, "set up")
        return summarise(manifest, Ledger(manifest))

    def _prepare_pool(self) -> None:
        if not self._prepared:
            self._prepared = True
            self._pool.prepare()

    def _make_if_new(self) -> None:
        if self._request is None:
            return
        job, spec = self._request.job, self._request.spec
        check_size(spec)
        if is_cube(self._path):
            return
        layout.check_vacant(self._path)
        self._prepare_pool()
        cost = guessed_cost(spec)
        if self._options.block is None and self._parcel is not None:
            cost = sampled_cost(job, spec, self._parcel, budget=0.4, patience=5.0)
        plan = planned(spec, cost, self._pool, self._options.block)
        check_fit(plan, spec, self._path, self._pool)
        layout.create(layout.new_manifest(self._path, spec, tuple(plan.block_shape.values())))

    @cached_property
    def _job(self) -> Job:
        return self._request.job if self._request else Manifest.read(self._cube).spec.job.load()

    @cached_property
    def _parcel(self) -> Parcel | None:
        """None for a job that cannot leave this process, and need not."""
        if self._request is None:
            return Parcel()
        try:
            return Parcel.of(self._job, self._request.spec.job)
        except InputError:
            if isinstance(self._pool, InlinePool):
                return None
            raise

    def _merged(self, stored: Manifest) -> tuple[Spec, str]:
        """The campaign to run, and how its job differs from the one that ran before."""
        if self._request is None:
            return stored.spec, ""
        extension = Extension(
            stored.spec, self._request.spec, str(self._cube), self._request.origin
        )
        return extension.merged(
            accept_job_change=self._options.accept_job_change
        ), extension.job_change

    def _status_if_complete(self) -> Status | None:
        """Answers without writing, so that a finished cube may be read-only."""
        manifest = Manifest.read(self._cube)
        spec, job_change = self._merged(manifest)
        status = summarise(manifest, Ledger(manifest))
        work = status.pending or (status.failed and self._options.retry_failed)
        if work or job_change or _asks_for_other_cells(manifest.spec, spec) or status.driver:
            return None
        return status if "outcome" in manifest.runs[-1] else None

    def _update(self, action: str) -> Manifest:
        """Under the claim: grow the cube to the campaign, and enter this run in its history."""
        stored = Manifest.read(self._cube)
        spec, job_change = self._merged(stored)
        if self._request is None and spec.job.kind == "installed":
            _check_version(self._job, spec)
        # Mended cells can move a point's stop, just as a new target can.
        rejudge = _asks_for_other_cells(stored.spec, spec) or bool(
            spec.precision and self._options.retry_failed
        )
        manifest = replace(stored, spec=spec, epoch=stored.epoch + rejudge)
        self._prepare_pool()
        if stored.runs:
            self._check_remainder(stored, manifest)
        if self._request:
            layout.copy_inputs(manifest, self._request.spec.inputs)
        _check_inputs(manifest)
        manifest = begin_run(
            manifest,
            action,
            cluster=self._pool.name,
            workers=self._pool.size,
            cells=spec.grid.cells,
            block=self._options.block,
            retry_failed=self._options.retry_failed or None,
            job_change=job_change or None,
        )
        layout.write_metadata(manifest)
        return manifest

    def _check_remainder(self, stored: Manifest, manifest: Manifest) -> None:
        """Check that what is left fits, judging a cell's size by those already on disk."""
        spec, ledger = manifest.spec, Ledger(stored)
        status = summarise(stored, ledger)
        block = self._options.block
        if block and block != stored.runs[0].get("block"):
            kept = counted(stored.blocking.block_cells, "cell")
            log.warning("A cube's blocks are fixed when it is made, so these stay at %s.", kept)
        if any(axis.wanted and len(axis.wanted) < len(axis) for axis in spec.grid.axes):
            log.warning(
                "The cube has values that the campaign no longer names. Their results stay."
            )
        cost = replace(guessed_cost(spec), stored_bytes=0)
        if status.done:
            seconds = status.job_seconds / status.done
            size = Store(stored).bytes_a_cell(ledger.records.values())
            cost = Cost(seconds, seconds, size, memory=0, sampled=status.done)
        plan = make_plan(spec, cost, manifest.edges, self._pool.size)
        check_fit(plan, spec, self._path, self._pool, 1 - status.done / spec.grid.cells)

    def _compute(self, manifest: Manifest, claim: Claim) -> str:
        options, spec, ledger = self._options, manifest.spec, Ledger(manifest)
        status = summarise(manifest, ledger)
        backlog = Backlog(manifest, ledger.records, retry_failed=options.retry_failed)
        if not backlog.remaining:
            return "complete"
        arguments = Arguments(self._job, spec.parameters, spec.grid.axes, manifest.input_path)
        backlog.start(column_costs(self._job, arguments, manifest.blocking))
        assignment = Assignment(
            cube=self._path,
            cube_id=manifest.id,
            run=len(manifest.runs),
            claim=claim.number,
            parcel=self._parcel or Parcel(),
            retry_failed=options.retry_failed,
            memory=self._pool.memory,
            deadline=options.deadline,
        )
        self._pool.start(assignment, self._job)
        log.info(
            "%s: %s to do, in %s, on %s.",
            self._cube,
            counted(status.pending + status.failed * options.retry_failed, "cell"),
            counted(backlog.remaining, "block"),
            self._pool.name,
        )
        with Progress(
            status.total, status.total - status.pending, show=options.progress
        ) as progress:
            loop = Loop(manifest, backlog, self._pool, progress, proven=status.done > 0)
            return loop.run(
                options.deadline, lambda: options.stop.is_set() or claim.stop_requested()
            )

    def _finish(self, manifest: Manifest, claim: Claim, outcome: str) -> None:
        self._pool.cleanup.close()  # No worker of ours writes once the claim is released.
        with suppress(OSError, EnsembleError):  # Tidying must not hide why the run ended.
            check_claim(self._path, claim.number)
            end_run(manifest, outcome)
            if outcome == "complete":
                Ledger(manifest).compact()
                for path in temporary_files(self._path):
                    path.unlink()


def _asks_for_other_cells(stored: Spec, new: Spec) -> bool:
    return stored.grid != new.grid or stored.precision != new.precision


def _check_version(job: Job, spec: Spec) -> None:
    if job.version != spec.job.version:
        raise InputError(
            f'The cube was made by version {spec.job.version} of the job "{spec.job.name}", and '
            f"version {job.version} gives other numbers. Run its campaign file with "
            "--accept-job-change, or with another --out."
        )


def _check_inputs(manifest: Manifest) -> None:
    for reference in manifest.spec.inputs:
        if not layout.input_is_whole(manifest, reference):
            raise DamageError(
                f"{manifest.input_path(reference)} is missing or damaged. Run the campaign file "
                "again, or `ensemble verify --repair`, to restore it from the original."
            )
