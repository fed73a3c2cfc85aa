"""Making a cube, or growing it to a campaign, with every refusal that comes before work."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path
from typing import cast

from ensemble.campaign.extension import Extension, obstacle_to_reuse, with_gained_defaults
from ensemble.campaign.job.declaration import Job
from ensemble.campaign.plan import Cost, make_plan
from ensemble.campaign.spec import Spec
from ensemble.cube.status import Status, summarise
from ensemble.cube.storage import layout
from ensemble.cube.storage.ledger import LedgerIndex
from ensemble.cube.storage.manifest import Manifest, begin_run, is_cube
from ensemble.cube.storage.store import Store
from ensemble.errors import DamageError, EnsembleError, InputError, listing
from ensemble.runner.planning import check_fit, guessed_cost, planned, sampled_cost
from ensemble.runner.pools.pool import InlinePool, Pool
from ensemble.runner.request import Request, RunOptions
from ensemble.runner.worker.packed_job import PackedJob
from ensemble.units import counted

log = logging.getLogger(__name__)


class Preparation:
    """With no request, the campaign is the one that the cube holds."""

    ledger: LedgerIndex
    """Made by `open`. After `update` it covers the grid that is to be run."""
    job: Job
    """Set by `update`."""

    def __init__(
        self, cube: Path, request: Request | None, pool: Pool, options: RunOptions
    ) -> None:
        self._cube, self.path = cube, cube.expanduser().absolute()
        self._request, self._pool, self._options = request, pool, options
        self._pool_is_prepared = False

    @property
    def packed_job(self) -> PackedJob:
        stays_here = isinstance(self._pool, InlinePool) and not self._options.cell_timeout
        if stays_here or (self._request is None and self._source.files):
            return PackedJob()
        return PackedJob.of(self.job, self._source)

    def open(self) -> Status | None:
        """Make the cube if it is new, and return its status if there is nothing to do.

        A cube that exists is only read, so a finished one may be read-only.
        """
        if self._request:
            self._check_reuse(self._request.spec)
            if not is_cube(self.path):
                layout.check_vacant(self.path)
                layout.create(self._new_manifest(self._request))
        manifest = Manifest.read(self._cube)
        self.ledger = LedgerIndex(manifest)
        if self._starts_afresh(manifest):
            return None
        spec, job_change = self._merged(manifest)
        status = summarise(manifest, self.ledger)
        work = status.pending or (status.failed and self._options.retry_failed)
        work = work or spec.figure != manifest.spec.figure
        if work or job_change or _asks_for_other_cells(manifest.spec, spec) or status.driver:
            return None
        return status if "outcome" in manifest.runs[-1] else None

    def _check_reuse(self, spec: Spec) -> None:
        if (path := self._options.reuse) is None:
            return
        if path.resolve() == self.path.resolve():
            raise InputError(f"{self._cube} cannot reuse itself. Give --out a new cube.")
        old = Manifest.read(path)
        if reason := obstacle_to_reuse(old.spec, spec):
            log.warning("No cell of %s can be reused, so all are computed: %s", path, reason)
            return
        _warn_of_unrecorded(old, spec)
        if any("job_change" in run for run in old.runs):
            log.warning("The job of %s was changed. Cells from before that are not reused.", path)

    def _starts_afresh(self, stored: Manifest) -> bool:
        """A cube with no done cell has nothing that a mended job could be mixed with."""
        if self._request is None or any(record.done for record in self.ledger):
            return False
        extension = Extension(stored.spec, self._request.spec, "", "")
        return extension.is_mended(accept_job_change=self._options.accept_job_change)

    def _emptied(self, stored: Manifest, request: Request) -> Manifest:
        """Make the cube anew in its place, keeping its history. A kill leaves it all pending."""
        manifest = replace(self._new_manifest(request), id=stored.id, runs=stored.runs)
        log.info("%s has no done cell, so it starts afresh with the changed job.", self._cube)
        shutil.rmtree(stored.internal_folder / "ledger", ignore_errors=True)
        for folder in {file.parent for file in layout.metadata_files(stored)}:
            if folder not in (stored.path, stored.internal_folder):
                shutil.rmtree(folder, ignore_errors=True)
        layout.copy_inputs(manifest, request.spec.inputs)
        manifest.write()
        self.ledger = LedgerIndex(manifest)
        return manifest

    def _new_manifest(self, request: Request) -> Manifest:
        spec = request.spec
        self._prepare_pool()
        cost = self._sample(request) if self._options.block is None else guessed_cost(spec)
        plan = planned(spec, cost, self._pool, self._options)
        check_fit(plan, spec, self.path, self._pool, self._options)
        return layout.new_manifest(self.path, spec, tuple(plan.block_shape.values()))

    def _sample(self, request: Request) -> Cost:
        try:
            return sampled_cost(request.job, request.spec, self._pool, budget=0.4, patience=5.0)
        except EnsembleError:
            if not isinstance(self._pool, InlinePool):
                raise
            return guessed_cost(request.spec)  # The job cannot leave this process, nor need it.

    def update(self, action: str) -> Manifest:
        """Under the claim: grow the cube to the campaign, and enter this run in its history."""
        # Another driver may have changed the cube between `open` and the claim.
        options, stored = self._options, Manifest.read(self._cube)
        self.ledger.refresh(stored)
        if afresh := self._starts_afresh(stored):
            stored = self._emptied(stored, cast(Request, self._request))
        spec, job_change = self._merged(stored)
        self._source = spec.job
        self.job = self._request.job if self._request else stored_job(spec)
        _check_version(self.job, spec)
        # Mended cells can move a point's stop, just as a new target can.
        mending = spec.precision is not None and options.retry_failed
        epoch = stored.epoch + (mending or _asks_for_other_cells(stored.spec, spec))
        manifest = replace(stored, spec=spec, epoch=epoch)
        self._prepare_pool()
        if stored.runs and not afresh:
            self._warn_of_surprises(stored, spec)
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
            block=options.block,
            retry_failed=options.retry_failed or None,
            job_change=job_change or None,
            afresh=afresh or None,
            cell_timeout=options.cell_timeout,
            reuse=options.reuse and str(options.reuse),
        )
        layout.write_metadata(manifest)
        self.ledger.refresh(manifest)
        return manifest

    def _prepare_pool(self) -> None:
        if not self._pool_is_prepared:
            self._pool_is_prepared = True
            self._pool.prepare()

    def _merged(self, stored: Manifest) -> tuple[Spec, str]:
        """The campaign to run, and how its job differs from the one that ran before."""
        if (request := self._request) is None:
            return stored.spec, ""
        before = with_gained_defaults(stored.spec, request.spec, request.job)
        extension = Extension(before, request.spec, str(self._cube), request.origin)
        spec = extension.merged(accept_job_change=self._options.accept_job_change)
        return spec, extension.job_change

    def _warn_of_surprises(self, stored: Manifest, spec: Spec) -> None:
        _warn_of_unrecorded(stored, spec)
        first = next((run for run in stored.runs[::-1] if "afresh" in run), stored.runs[0])
        if self._options.block not in (None, first.get("block")):
            kept = counted(stored.tiling.block_cells, "cell")
            log.warning("A cube's blocks are fixed when it is made, so these stay at %s.", kept)
        if any(len(axis.positions) < len(axis) for axis in spec.grid.axes):
            log.warning(
                "The campaign no longer names some of the cube's values. Their results stay."
            )
        if set(spec.grid.exclude) - set(stored.spec.grid.exclude) and self.ledger:
            log.warning(
                "Results at points that exclude now leaves out stay in the cube, and in queries "
                "without a --where. --retry-failed marks failed cells there as skipped."
            )

    def _check_remainder(self, stored: Manifest, manifest: Manifest) -> None:
        """Check that what is left fits, judging a cell's size by those already on disk."""
        spec, ledger = manifest.spec, self.ledger
        status = summarise(stored, ledger)
        cost = replace(guessed_cost(spec), stored_bytes=0)
        if status.done:
            seconds = status.job_seconds / status.done
            size = Store(stored).bytes_a_cell(ledger)
            cost = Cost(seconds, seconds, size, memory=0, sampled=status.done)
        plan = make_plan(spec, cost, manifest.edges, self._pool.size, self._options.max_files)
        check_fit(
            plan, spec, self.path, self._pool, self._options, 1 - status.done / spec.grid.cells
        )


def stored_job(spec: Spec) -> Job:
    """The job as the cube has it."""
    if spec.job.edited:
        log.warning(
            "%s has been edited, and this uses the cube's copy of it. To use the edit, run the "
            "campaign file with --accept-job-change.",
            spec.job.module,
        )
    return spec.job.load()


def _warn_of_unrecorded(stored: Manifest, new: Spec) -> None:
    if names := stored.spec.job.unrecorded(new.job):
        log.warning(
            "%s was made by a release that did not record %s. If you have changed that since, "
            "its cells are of another model: use a new cube.",
            stored.path,
            listing(names),
        )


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
