"""Dask's scheduler, without what costs most with thousands of workers or millions of blocks."""

from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from distributed import Scheduler

_HEARTBEATS_A_SECOND = 25


class LeanScheduler(Scheduler):
    """For workers that never talk to one another, and are never given up for being silent."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.extensions.pop("spans", None)  # It keeps a note of every task ever submitted.

    def worker_send(self, worker: str, msg: dict[str, Any]) -> None:
        # Dask tells every worker of each that leaves, so ending n of them takes n²/2 messages.
        if msg["op"] != "remove-worker":
            super().worker_send(worker, msg)

    def heartbeat_worker(self, **heartbeat: Any) -> dict[str, Any]:
        heartbeat["extensions"] = None  # Workers would report their spans.
        # Dask's 200 a second take a sixth of a core. It is TCP that finds a dead host.
        reply = super().heartbeat_worker(**heartbeat)
        if interval := reply.get("heartbeat-interval"):
            reply["heartbeat-interval"] = max(interval, len(self.workers) / _HEARTBEATS_A_SECOND)
        return reply


def without_version_checks() -> AbstractContextManager[object]:
    """Dask compares each worker that joins with all the others. Ours check themselves first."""
    return patch(
        "distributed.versions.error_message", lambda *_, **__: {"warning": "", "error": ""}
    )
