"""The Python verbs that compute: `run`, `resume` and `plan`."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ensemble.campaign.campaign import Campaign
from ensemble.campaign.plan import Plan
from ensemble.checks import check_numbers
from ensemble.cube.status import Status
from ensemble.errors import EnsembleError, InputError
from ensemble.runner.driver import Driver
from ensemble.runner.planning import planned, sampled_cost, shortfall
from ensemble.runner.pools.local import LocalPool
from ensemble.runner.pools.pool import InlinePool, Pool
from ensemble.runner.request import PathLike, make_options, request_for
from ensemble.units import parse_size

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

log = logging.getLogger(__name__)


def run(
    campaign: Campaign | PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    client: Client | None = None,
    cluster: PathLike | None = None,
    scheduler_file: PathLike | None = None,
    block: int | None = None,
    time_limit: float | str | None = None,
    worker_memory: str | None = None,
    retry_failed: bool = False,
    accept_job_change: bool = False,
    dashboard: bool = False,
    progress: bool = True,
    max_files: int | None = None,
    check_disk: bool = True,
    cell_timeout: float | str | None = None,
    reuse: PathLike | None = None,
) -> xr.Dataset:
    """Compute a campaign, and store its results in a cube.

    If the cube exists, only the cells that it lacks are computed. So the same call resumes a run
    that was stopped, and a campaign with more replicates or axis values extends the cube.

    Parameters
    ----------
    campaign : Campaign or path
        What to compute, or the path of a campaign file.
    out : path
        The cube's folder.
    workers : int, optional
        How many local processes to use. The default is one a core, and 0 computes in this process.
        Give at most one of `workers`, `client`, `cluster` and `scheduler_file`.
    client : distributed.Client, optional
        Compute on your own Dask cluster, which is left running.
    cluster : path, optional
        Compute on Slurm, as this site profile describes.
    scheduler_file : path, optional
        Compute on the running Dask cluster whose scheduler wrote this file.
    block : int, optional
        The most cells in a block, the unit of work and of storage, of a new cube. By default it is
        chosen from a timed sample.
    time_limit : float or str, optional
        Seconds, or text such as "2h", after which no more blocks start.
    worker_memory : str, optional
        The memory that one local worker may use, such as "4GiB". The default is an equal share.
    retry_failed : bool, default False
        Compute failed cells again.
    accept_job_change : bool, default False
        Go on although the job's code has changed. Finished cells stay, and the change is recorded.
    dashboard : bool, default False
        Serve Dask's dashboard on 127.0.0.1.
    progress : bool, default True
        Show progress on standard error, or below a notebook's cell.
    max_files : int, optional
        The most files and folders that the cube may have, as under an inode quota. A new cube's
        blocks are made large enough, and a campaign that cannot keep to it is refused.
    check_disk : bool, default True
        Refuse a campaign that needs more bytes or files than the disk says are free.
    cell_timeout : float or str, optional
        Seconds, or text such as "10m", after which a cell is ended and marked as failed.
    reuse : path, optional
        Another cube. Its cells that have the same job, parameters and random numbers as cells of
        this campaign are copied, and not computed again.

    Returns
    -------
    xarray.Dataset
        The cube, as `open_cube` gives it. Cells that failed or were not reached are NaN, and a
        logged warning counts them.

    Raises
    ------
    InputError
        If the campaign is invalid, does not fit the disk or memory, or contradicts the cube.
    EnsembleError
        If every cell that was tried failed.

    Examples
    --------
    >>> import ensemble
    >>> @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    >>> campaign = ensemble.Campaign(draw, sweep={"mean": [0, 10]}, replicates=50, seed=1)
    >>> cube = ensemble.run(campaign, "draws.zarr", workers=0, block=50)
    >>> dict(cube["height"].sizes)
    {'mean': 2, 'replicate': 50}
    >>> round(float(cube["height"].sel(mean=10).mean()))
    10
    """
    pool = choose_pool(workers, client, cluster, scheduler_file, worker_memory, dashboard)
    options = make_options(
        block,
        time_limit,
        retry_failed,
        accept_job_change,
        progress,
        max_files=max_files,
        check_disk=check_disk,
        cell_timeout=cell_timeout,
        reuse=reuse,
    )
    return _opened(out, Driver(Path(out), request_for(campaign), pool, options).run())


def resume(
    cube: PathLike,
    *,
    workers: int | None = None,
    client: Client | None = None,
    cluster: PathLike | None = None,
    scheduler_file: PathLike | None = None,
    time_limit: float | str | None = None,
    worker_memory: str | None = None,
    retry_failed: bool = False,
    dashboard: bool = False,
    progress: bool = True,
    check_disk: bool = True,
    cell_timeout: float | str | None = None,
) -> xr.Dataset:
    """Finish a cube, using the campaign, the inputs and the job's code that it holds.

    This runs code from the cube, so resume only cubes that you trust. A job that was defined in a
    script or notebook can be resumed only from there.

    Parameters
    ----------
    cube : path
        The cube's folder.
    workers : int, optional
        How many local processes to use. The default is one a core, and 0 computes in this process.
        Give at most one of `workers`, `client`, `cluster` and `scheduler_file`.
    client : distributed.Client, optional
        Compute on your own Dask cluster, which is left running.
    cluster : path, optional
        Compute on Slurm, as this site profile describes.
    scheduler_file : path, optional
        Compute on the running Dask cluster whose scheduler wrote this file.
    time_limit : float or str, optional
        Seconds, or text such as "2h", after which no more blocks start.
    worker_memory : str, optional
        The memory that one local worker may use, such as "4GiB". The default is an equal share.
    retry_failed : bool, default False
        Compute failed cells again.
    dashboard : bool, default False
        Serve Dask's dashboard on 127.0.0.1.
    progress : bool, default True
        Show progress on standard error, or below a notebook's cell.
    check_disk : bool, default True
        Refuse a campaign that needs more bytes or files than the disk says are free.
    cell_timeout : float or str, optional
        Seconds, or text such as "10m", after which a cell is ended and marked as failed.

    Returns
    -------
    xarray.Dataset
        The cube, as `open_cube` gives it. Cells that failed or were not reached are NaN, and a
        logged warning counts them.

    Examples
    --------
    A run with no time to spend leaves every cell pending.

    >>> import ensemble
    >>> from pathlib import Path
    >>> _ = Path("model.py").write_text('''
    ... import ensemble
    ... @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    ... ''')
    >>> campaign = ensemble.Campaign("model.py:draw", sweep={"mean": [0, 10]}, replicates=50)
    >>> _ = ensemble.run(campaign, "draws.zarr", workers=0, block=50, time_limit=0)
    >>> ensemble.read_status("draws.zarr").pending
    100
    >>> cube = ensemble.resume("draws.zarr", workers=0)
    >>> int(cube["height"].count())
    100
    """
    pool = choose_pool(workers, client, cluster, scheduler_file, worker_memory, dashboard)
    options = make_options(
        None,
        time_limit,
        retry_failed,
        False,
        progress,
        check_disk=check_disk,
        cell_timeout=cell_timeout,
    )
    return _opened(cube, Driver(Path(cube), None, pool, options).run())


def plan(
    campaign: Campaign | PathLike,
    *,
    workers: int | None = None,
    cluster: PathLike | None = None,
    block: int | None = None,
    out: PathLike = ".",
    max_files: int | None = None,
) -> Plan:
    """Predict a campaign's time, memory and disk space, from a sample of a few seconds.

    Parameters
    ----------
    campaign : Campaign or path
        What to compute, or the path of a campaign file.
    workers : int, optional
        How many local processes to plan for. The default is one a core.
    cluster : path, optional
        A Slurm site profile to plan for, in place of `workers`.
    block : int, optional
        The most cells in a block, the unit of work and of storage, of a new cube. By default it is
        chosen from a timed sample.
    out : path, default "."
        Where the cube would go, to check that it fits there. Nothing is written.
    max_files : int, optional
        The most files and folders that the cube may have, as under an inode quota. A new cube's
        blocks are made large enough, and a campaign that cannot keep to it is refused.

    Returns
    -------
    Plan
        An object with these attributes. With `precision`, they assume that every replicate is run.

        - `cells`, `blocks`, `files`: how many the cube will have.
        - `block_shape`: a block's length along each axis and along `replicate`.
        - `block_seconds`: the time that one block takes.
        - `bytes`: the cube's size on disk.
        - `memory`: one worker's peak, in bytes.
        - `core_hours`: the computing time of all workers together.
        - `workers`, `seconds`: the wall time on that many workers, without queueing or compiling.
        - `sampled`: how many cells were timed.
        - `notes`: warnings, such as that the cube would not fit the disk.

    Examples
    --------
    >>> import ensemble
    >>> @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    >>> plan = ensemble.plan(ensemble.Campaign(draw, replicates=1000), workers=2, block=100)
    >>> plan.cells, plan.blocks, plan.block_shape
    (1000, 10, {'replicate': 100})
    """
    request, pool = request_for(campaign), choose_pool(workers, cluster=cluster)
    job, spec = request.job, request.spec
    options = make_options(block, None, False, False, max_files=max_files)
    cost = sampled_cost(job, spec, budget=3.0, patience=30.0)
    result = planned(spec, cost, pool, options)
    notes = [*result.notes, shortfall(result, spec, Path(out).absolute(), pool, options)]
    if not cost.sampled:
        notes.append("No sampled cell finished, so these figures are guesses or lower bounds.")
    if spec.precision:
        notes.append("These figures are for the ceiling; [precision] may stop points sooner.")
    return replace(result, notes=[note for note in notes if note])


def choose_pool(
    workers: int | None = None,
    client: Client | None = None,
    cluster: PathLike | None = None,
    scheduler_file: PathLike | None = None,
    worker_memory: str | None = None,
    dashboard: bool = False,
) -> Pool:
    places = {
        "workers": workers,
        "client": client,
        "cluster": cluster,
        "scheduler_file": scheduler_file,
    }
    if len(given := [name for name, place in places.items() if place is not None]) > 1:
        raise InputError(f"Both {given[0]} and {given[1]} say where to run. Give one.")
    check_numbers(workers=workers or 0, whole=True, minimum=0)
    if worker_memory and (workers == 0 or given not in ([], ["workers"])):
        raise InputError("A worker's memory can be set only for local worker processes.")
    if (users := client if scheduler_file is None else Path(scheduler_file)) is not None:
        from ensemble.runner.pools.dask_pool import ClientPool

        return ClientPool(users)
    if cluster is not None:
        from ensemble.runner.slurm.submission import slurm_pool

        return slurm_pool(Path(cluster), dashboard=dashboard)
    if workers == 0:
        return InlinePool()
    memory = parse_size(worker_memory) if worker_memory else None
    if dashboard:
        from ensemble.runner.pools.dashboard import DashboardPool

        return DashboardPool(workers and int(workers), memory)
    return LocalPool(workers and int(workers), memory)


def _opened(path: PathLike, status: Status) -> xr.Dataset:
    from ensemble.cube.dataset import open_cube  # The command never needs xarray to run.

    if status.failed:
        error = status.errors[0]
        if not status.done:
            raise EnsembleError(f"Every cell failed.\n{error.traceback or error.message}")
        log.warning(
            "%d of %d cells failed, most with: %s", status.failed, status.total, error.message
        )
    for remark in status.remarks:
        log.warning(remark)
    if status.pending:
        log.warning(
            "%d of %d cells are pending. Run again to finish.", status.pending, status.total
        )
    return open_cube(path)
