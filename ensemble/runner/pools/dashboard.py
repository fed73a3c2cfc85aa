"""Local workers under a Dask scheduler on loopback, for those who ask for its dashboard."""

import asyncio
import tempfile
from collections.abc import Sequence
from functools import partial
from typing import Any

from ensemble.campaign.job.declaration import Job
from ensemble.cube.overdue import OverdueBlock
from ensemble.runner.pools.dask_pool import DaskPool
from ensemble.runner.pools.local import ChildrenPool
from ensemble.runner.pools.scheduler import check_dashboard, private_scheduler, serve_worker
from ensemble.runner.worker.block import RunConfig
from ensemble.runner.worker.child import Parent


class DashboardPool(ChildrenPool, DaskPool):
    def prepare(self) -> None:
        check_dashboard(True)
        super().prepare()

    def start(self, run_config: RunConfig, job: Job) -> None:
        scratch = self.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ensemble-"))
        self.client = self.cleanup.enter_context(private_scheduler("127.0.0.1", dashboard=True))
        self.cleanup.callback(self._end_children)
        self._serve_with(
            partial(_join, self.client.scheduler.address, self.client.security, scratch)
        )
        super().start(run_config, job)

    def _has_workers(self) -> bool:
        return bool(self.threads())

    def maintain(self, remaining: int) -> None:
        self._listen(0)
        super().maintain(remaining)

    def work_around(self, overdue: Sequence[OverdueBlock], remaining: int) -> None:
        super().work_around(overdue, remaining)
        self._stand_in_for(set(self.held.values()), overdue, remaining)


def _join(address: str, security: Any, scratch: str, _: Parent) -> None:
    asyncio.run(serve_worker(address, security, scratch, host="127.0.0.1"))
    raise SystemExit
