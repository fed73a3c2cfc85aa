"""A Dask scheduler in this process that only holders of its key can reach."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ensemble.errors import InputError
from ensemble.run.dask_pool import DASK_SETTINGS

if TYPE_CHECKING:
    from distributed import Client, Scheduler

log = logging.getLogger(__name__)


@contextmanager
def private_scheduler(host: str, *, dashboard: bool) -> Iterator[tuple[Client, Scheduler]]:
    """A scheduler on `host`, and its client. Even loopback is open to a machine's other users."""
    import dask
    from distributed import Client, Scheduler, Security, SpecCluster

    if dashboard and not find_spec("bokeh"):
        raise InputError('The dashboard needs Bokeh: pip install "stability-ensemble[dashboard]".')
    security = Security.temporary()
    options = {
        "host": host,
        "protocol": "tls",
        "security": security,
        "dashboard": dashboard,
        "dashboard_address": "127.0.0.1:0",
    }
    settings = {k: v for k, v in DASK_SETTINGS.items() if not (dashboard and "scheduler.http" in k)}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        stack.enter_context(quiet_dask())
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
        stack.enter_context(cluster)
        if dashboard:
            log.info("Dashboard: %s", cluster.dashboard_link)
        else:
            cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        yield stack.enter_context(Client(cluster, set_as_default=False)), cluster.scheduler


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs each lost worker at length, which the driver handles and reports in one line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
