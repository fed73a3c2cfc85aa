"""A Dask scheduler in this process, and its workers, that only holders of its key can reach."""

from __future__ import annotations

import logging
import resource
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import psutil

from ensemble.errors import InputError
from ensemble.units import counted

if TYPE_CHECKING:
    from distributed import Client, Security, SpecCluster

log = logging.getLogger(__name__)

# For clusters that we start: the driver counts lost workers itself, a job that holds the GIL for
# an hour is not a dead worker, and Dask's profilers, monitors and HTTP pages serve no one.
DASK_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.worker.use-file-locking": False,  # We remove its folder, and locks may be lacking.
    "distributed.admin.low-level-log-length": 0,  # Else it keeps each worker's last 1,000 messages.
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.tick.interval": "60s",
    "distributed.admin.tick.cycle": "60s",
    "distributed.admin.tick.limit": "30 days",
}


# A worker has one connection for tasks and one for heartbeats, and at first a pipe.
_FILES_A_WORKER, _FILES_BESIDES = 3, 64


def own_settings(dashboard: bool = False) -> AbstractContextManager[object]:
    """Dask's defaults and `DASK_SETTINGS`, whatever the user has configured for other clusters."""
    import dask
    import distributed  # noqa: F401 - It registers its defaults.

    defaults = dask.config.merge(*dask.config.defaults)
    sections = {name: defaults[name] for name in ("distributed", "jobqueue") if name in defaults}
    shown = ("scheduler.http", "system-monitor") if dashboard else ()
    ours = {k: v for k, v in DASK_SETTINGS.items() if not any(part in k for part in shown)}
    return dask.config.set(sections | ours)


def raise_file_limit(workers: int) -> str | None:
    """Let this process keep so many workers connected, or else say why it cannot."""
    needed = psutil.Process().num_fds() + _FILES_BESIDES + _FILES_A_WORKER * workers
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return None
    wanted = max(soft, 2 * needed)  # Workers that are replaced overlap with those that follow.
    with suppress(ValueError, OSError):
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        soft = allowed
    if soft >= needed:
        return None
    return (
        f"With {counted(workers, 'worker')} the driver needs about {needed:,} open files, and its "
        f"limit is {soft:,}. Use fewer workers, or have the hard limit (ulimit -Hn) raised."
    )


def _new_key() -> Security:
    """As `Security.temporary`, whose certificate is not yet valid on a host with a slow clock."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from distributed import Security

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=ensemble")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=2),
        not_valid_after=now + timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    texts = {
        "cert": certificate.public_bytes(pem).decode(),
        "key": key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ).decode(),
    }
    roles = ("client", "scheduler", "worker")
    fields = {f"tls_{role}_{part}": text for role in roles for part, text in texts.items()}
    return Security(require_encryption=True, tls_ca_file=texts["cert"], **fields)


def check_dashboard(wanted: bool) -> None:
    if wanted and not find_spec("bokeh"):
        raise InputError('The dashboard needs Bokeh: pip install "stability-ensemble[dashboard]".')


def _scheduler_alone(options: dict[str, Any]) -> SpecCluster:
    from distributed import SpecCluster

    from ensemble.runner.pools.lean_scheduler import LeanScheduler

    scheduler = {"cls": LeanScheduler, "options": options}
    return SpecCluster(scheduler=scheduler, security=options["security"])


@contextmanager
def private_scheduler(
    host: str,
    *,
    dashboard: bool,
    make_cluster: Callable[[dict[str, Any]], SpecCluster] = _scheduler_alone,
) -> Iterator[Client]:
    """The client of a new scheduler on `host`. It uses TLS, as loopback is open to other users.

    `make_cluster` is given the scheduler's options.
    """
    from distributed import Client

    from ensemble.runner.pools.lean_scheduler import without_version_checks

    check_dashboard(dashboard)
    with ExitStack() as stack:
        stack.enter_context(own_settings(dashboard))
        options = {
            "host": host,
            "protocol": "tls",
            "security": _new_key(),
            "dashboard": dashboard,
            "dashboard_address": "127.0.0.1:0",
        }
        stack.enter_context(quiet_dask())
        stack.enter_context(without_version_checks())
        cluster = stack.enter_context(make_cluster(options))
        if dashboard:
            log.info("Dashboard: http://127.0.0.1:%d/status", cluster.scheduler.http_server.port)
        else:
            cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        yield stack.enter_context(Client(cluster, set_as_default=False))


async def serve_worker(address: str, security: Security, scratch: str, **placement: Any) -> None:
    """Be a worker of one thread, with no HTTP port, until the scheduler goes."""
    from distributed import Worker

    with own_settings(), quiet_dask():
        async with Worker(
            address,
            protocol="tls",
            security=security,
            nthreads=1,
            memory_limit=0,  # Dask would only pause the worker. Its parent watches instead.
            local_directory=scratch,
            dashboard_address="127.0.0.1:0",
            **placement,
        ) as worker:
            worker.http_server.stop()
            worker.periodic_callbacks["find-missing"].stop()  # No block needs another's result.
            await worker.finished()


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
