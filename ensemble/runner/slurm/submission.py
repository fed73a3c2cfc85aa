"""Handing a campaign to a driver that is itself a batch job."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ensemble.campaign.campaign import Campaign
from ensemble.cube.status import Status, read_status, summarise
from ensemble.cube.storage.claim import live_holder
from ensemble.cube.storage.ledger import LedgerIndex
from ensemble.cube.storage.manifest import Manifest
from ensemble.errors import EnsembleError, InputError, StoppedError
from ensemble.progress import Progress
from ensemble.runner.driver import Driver
from ensemble.runner.request import RunOptions, make_options, request_for
from ensemble.runner.slurm import causes, commands
from ensemble.runner.slurm.cancellation import cancel
from ensemble.runner.slurm.commands import AwayError
from ensemble.runner.slurm.driver_job import DriverConfig, blocks_left
from ensemble.runner.slurm.monitor import JobMonitor, Overview
from ensemble.runner.slurm.pools import (
    PLACEHOLDER_CONFIG,
    PLACEHOLDER_TAG,
    SitePool,
    check_request,
    longest_walltime,
    pool_for,
)
from ensemble.runner.slurm.profile import Resources, read_profile
from ensemble.runner.slurm.scripts import worker_script
from ensemble.runner.slurm.state import SlurmState

log = logging.getLogger(__name__)


def submit(
    campaign: Campaign | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    cluster: str | os.PathLike[str],
    block: int | None = None,
    retry_failed: bool = False,
    accept_job_change: bool = False,
    dashboard: bool = False,
    dry_run: bool = False,
    max_files: int | None = None,
    check_disk: bool = True,
    cell_timeout: float | str | None = None,
) -> str | None:
    """Make or extend a cube, queue a Slurm job that computes it, and return without waiting.

    Follow the work with `read_status`, and end it with `cancel`. The job must be installed or in a
    file of its own, since a batch job cannot load it from a script or notebook.

    Parameters
    ----------
    campaign : Campaign or path
        What to compute, or the path of a campaign file.
    out : path
        The cube's folder, on a file system that all nodes share.
    cluster : path
        The site profile: a TOML file that says what to ask Slurm for.
    block : int, optional
        The most cells in a block, the unit of work and of storage, of a new cube. By default it is
        chosen from a timed sample.
    retry_failed : bool, default False
        Compute failed cells again.
    accept_job_change : bool, default False
        Go on although the job's code has changed. Finished cells stay, and the change is recorded.
    dashboard : bool, default False
        Serve Dask's dashboard on 127.0.0.1 of the node that runs the driver.
    dry_run : bool, default False
        Print the batch scripts, and make and submit nothing. If Slurm answers, also ask it
        whether it would accept them.
    max_files : int, optional
        The most files and folders that the cube may have, as under an inode quota. A new cube's
        blocks are made large enough, and a campaign that cannot keep to it is refused.
    check_disk : bool, default True
        Refuse a campaign that needs more bytes or files than the disk says are free.
    cell_timeout : float or str, optional
        Seconds, or text such as "10m", after which a cell is ended and marked as failed.

    Returns
    -------
    str or None
        The Slurm job's id, or None after a dry run or if no cell is left to compute.

    Examples
    --------
    >>> import ensemble
    >>> from pathlib import Path
    >>> _ = Path("model.py").write_text('''
    ... import ensemble
    ... @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    ... ''')
    >>> campaign = ensemble.Campaign("model.py:draw", sweep={"mean": [0, 10]}, replicates=50)
    >>> _ = Path("site.toml").write_text('walltime = "2h"')

    Hiding Slurm's commands makes this example the same on any machine. Your own call needs only
    the last line.

    >>> from unittest.mock import patch
    >>> with patch.dict("os.environ", PATH=""):
    ...     ensemble.submit(campaign, "draws.zarr", cluster="site.toml", dry_run=True)
    #!/bin/bash
    ...
    #SBATCH --time=02:00:00
    ...
    """
    pool = BatchPool(read_profile(Path(cluster)), Path(cluster), dashboard)
    request, cube = request_for(campaign), Path(out).expanduser().absolute()
    options = make_options(
        block,
        None,
        retry_failed,
        accept_job_change,
        max_files=max_files,
        check_disk=check_disk,
        cell_timeout=cell_timeout,
    )
    if request.spec.job.kind != "installed" and not request.spec.job.files:
        raise InputError(
            f'The job "{request.job.name}" is defined in a script or notebook, which a batch job '
            'cannot load. Move it to a file of its own, and name it as "file.py:function".'
        )
    if dry_run:
        print(*pool.scripts(cube, options), sep="\n", end="")
        if commands.are_installed():
            try:
                pool.prepare()
            except AwayError as error:
                log.warning("The scripts have not been checked with Slurm. %s", error)
        return None
    if job := pool.hand_over(cube, Driver(Path(out), request, pool, options).set_up, options):
        check_start(cube)
    return job


_USUAL_DRIVER_MINUTES = 24 * 60
_START_CHECK_SECONDS = 15.0
_FOLLOWING_SECONDS = 1.0
_BLOCKS_A_SECOND = 20_000  # Counting them all again must stay a small load on a login node.


class BatchPool(SitePool):
    """The workers that a driver job will have. Here they only size the cube and are checked."""

    def prepare(self) -> None:
        super().prepare()
        config = self._config(Path("/"), RunOptions())
        nodes = self.profile.most_nodes if self.profile.mode == "allocation" else 1
        check_request(config.script(), config.resources, nodes, "driver", self.origin)

    def scripts(self, cube: Path, options: RunOptions) -> list[str]:
        config = self._config(cube, options)
        worker = worker_script(self.profile, SlurmState(cube, PLACEHOLDER_TAG), PLACEHOLDER_CONFIG)
        return [config.script(), *[worker] * (self.profile.mode == "jobs")]

    def hand_over(
        self, cube: Path, set_up: Callable[[], Status], options: RunOptions
    ) -> str | None:
        """Make the cube and queue its driver. Returns the job's id, unless nothing is left."""
        config = self._config(cube, options)
        config.script()  # It refuses a path that Slurm cannot take.
        if self.profile.mode == "allocation" and self.profile.driver.model_fields_set - {"python"}:
            log.warning(
                '%s: of [driver] only "python" is used, as an allocation is one job.', self.origin
            )
        _check_not_submitted(cube)
        status = set_up()
        if not (blocks := blocks_left(status, options.retry_failed)):
            return None
        manifest = Manifest.read(cube)
        if manifest.spec.job.kind != "installed":
            manifest.spec.job.load()  # As the driver job must, from the cube alone.
        slurm = SlurmState.open(cube, manifest.id)
        slurm.forget_submission()
        job = commands.submit(replace(config, tag=slurm.tag).script(blocks))
        slurm.note_driver_job(job)
        return job

    def delegate(self, cube: Path, set_up: Callable[[], Status], options: RunOptions) -> Status:
        """`run` on a login node, which an allocation's workers may not be able to reach."""
        if (job := self.hand_over(cube, set_up, options)) is None:
            return read_status(cube)
        log.info("Submitted job %s, which does the run. Ctrl-C cancels it.", job)
        try:
            overview = _follow(cube, options)
        except KeyboardInterrupt:
            cancel(cube)
            raise
        if overview is None:
            cancel(cube)
        elif overview.notice:
            raise StoppedError(overview.notice)
        status = read_status(cube)
        if status.runs[-1]["action"] == "submit":
            raise StoppedError(f"The run was stopped before job {job} began, so that is cancelled.")
        return status

    def _config(self, cube: Path, options: RunOptions) -> DriverConfig:
        resources = self._driver_resources
        return DriverConfig(
            cube,
            PLACEHOLDER_TAG,
            self.origin,
            self.profile,
            resources,
            options.retry_failed,
            self.dashboard,
            check_disk=options.check_disk,
            cell_timeout=options.cell_timeout,
            reuse=str(options.reuse) if options.reuse else None,
        )

    @cached_property
    def _driver_resources(self) -> Resources:
        """Worker jobs lose their place in the queue when a driver ends, so it should live long."""
        if self.profile.mode == "allocation":
            return self.profile
        minutes = self.profile.minutes
        with suppress(EnsembleError):  # The checks say so, if Slurm is needed and is not there.
            if limit := longest_walltime(self.profile.driver_resources(f"{minutes}m")):
                minutes = min(limit // 60, max(minutes, _USUAL_DRIVER_MINUTES))
        return self.profile.driver_resources(f"{minutes}m")


def check_start(cube: Path) -> None:
    """Wait a moment for a driver job that starts at once, to tell of it if it fails at once."""
    monitor, deadline = JobMonitor(cube), time.monotonic() + _START_CHECK_SECONDS
    while time.monotonic() < deadline and not live_holder(cube):
        overview = _checked_poll(cube, monitor)
        if overview.jobs is not None and overview.notice:
            raise InputError(overview.notice)
        if all(job.reason and not job.remedy for job in overview.drivers):
            return
        time.sleep(0.2)


def _check_not_submitted(cube: Path) -> None:
    if (slurm := SlurmState.find(cube)) is None or not commands.are_installed():
        return
    if drivers := [job for job in slurm.queue("driver") if job.is_live]:
        raise InputError(
            f"{cube} is already submitted, as job {drivers[0].id} ({drivers[0].state}). "
            "Follow it with `ensemble status`, or end it with `ensemble cancel` and submit again."
        )


def _checked_poll(cube: Path, monitor: JobMonitor) -> Overview:
    overview = monitor.poll()
    for job in monitor.unchanged:
        if job.remedy:
            cancel(cube)
            raise causes.never_starts(job.id, job.role, job.reason, job.remedy)
    return overview


def _follow(cube: Path, options: RunOptions) -> Overview | None:
    """Show the progress of a driver job until the last has gone, or None if told to stop."""
    manifest, monitor = Manifest.read(cube), JobMonitor(cube)
    ledger, said = LedgerIndex(manifest), None
    status = summarise(manifest, ledger)
    with Progress(status.total, status.total - status.pending, show=options.progress) as progress:
        while not options.stop.wait(max(_FOLLOWING_SECONDS, status.blocks / _BLOCKS_A_SECOND)):
            if options.deadline and time.time() > options.deadline:
                break
            overview = _checked_poll(cube, monitor)
            if overview.jobs is not None and not overview.drivers:
                return overview
            if (reason := next((job.reason for job in overview.drivers), None)) not in (None, said):
                log.info("Waiting for Slurm to start the job: %s.", said := reason)
            ledger.refresh(manifest)
            before, status = status, summarise(manifest, ledger)
            progress.update(before.pending - status.pending, status.failed - before.failed)
    return None


def slurm_pool(path: Path, *, dashboard: bool = False) -> SitePool:
    """The pool that a site profile describes. Making it asks nothing of Slurm."""
    profile = read_profile(path)
    if profile.mode == "allocation" and "SLURM_JOB_ID" not in os.environ:
        return BatchPool(profile, path, dashboard)
    return pool_for(profile, path, dashboard)
