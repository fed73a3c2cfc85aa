"""A process that holds many Dask workers, for `workers.py`."""

import asyncio
import os
import sys
from functools import partial
from pathlib import Path

from ensemble.runner.pools.scheduler import own_settings, quiet_dask, raise_file_limit, serve_worker
from ensemble.runner.processes import follow_parent
from ensemble.runner.slurm.worker_job import WorkerConfig
from ensemble.runner.worker.platforms import this_platform


async def serve(config: WorkerConfig) -> None:
    scratch = str(Path(config.cube).parent)
    work = partial(serve_worker, config.address, config.security(), scratch, host="127.0.0.1")
    workers = []
    for number in range(config.workers):
        workers.append(asyncio.create_task(work(name=f"{os.getpid()}-{number}")))
        await asyncio.sleep(0.005)
    await asyncio.wait(workers, return_when=asyncio.FIRST_COMPLETED)
    os._exit(0)  # The scheduler has gone.


def node_main() -> None:
    """Its `WorkerConfig` comes on standard input."""
    follow_parent()
    config = WorkerConfig.from_json(sys.stdin.read())
    this_platform()  # Or each of the threads would look it up after its first block, in turn.
    raise_file_limit(2 * config.workers)
    with own_settings(), quiet_dask():
        asyncio.run(serve(config))
