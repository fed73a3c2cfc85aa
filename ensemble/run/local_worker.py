"""One worker of a `LocalPool`: `python -m ensemble.run.local_worker`."""

import asyncio
import pickle
import resource
import sys

from ensemble.run.processes import follow_parent


async def serve() -> None:
    import dask
    from distributed import Worker

    from ensemble.run.dask_pool import DASK_SETTINGS
    from ensemble.run.scheduler import quiet_dask

    address, security, scratch = pickle.load(sys.stdin.buffer)
    with dask.config.set(DASK_SETTINGS), quiet_dask():
        async with Worker(
            address,
            host="127.0.0.1",
            protocol="tls",
            security=security,
            nthreads=1,
            memory_limit=0,  # Dask would only pause the worker. The driver watches instead.
            local_directory=scratch,
            dashboard_address="127.0.0.1:0",
        ) as worker:
            worker.http_server.stop()
            await worker.finished()


if __name__ == "__main__":
    follow_parent()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]  # We end by a kill.
    asyncio.run(serve())
