"""The batch job, or job step, in which one node's workers run, a process a core.

Workers are forked once everything is imported: a hundred interpreters that each read the same
thousands of files would take minutes on a network file system.
"""

import asyncio
import json
import multiprocessing
import os
import resource
import signal
import socket
import sys
import tempfile
import time
from dataclasses import asdict, dataclass
from importlib.metadata import version
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from ensemble.cube.storage.claim import live_holder
from ensemble.errors import EnsembleError, InputError, suggestion
from ensemble.runner import processes
from ensemble.runner.pools.scheduler import own_settings, serve_worker
from ensemble.runner.worker.block import same_cube
from ensemble.version import VERSION

if TYPE_CHECKING:
    from distributed import Security


def installation() -> dict[str, str]:
    """What both ends must share, to understand each other and to give the same numbers."""
    return {
        "stability-ensemble": VERSION,
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        **{name: version(name) for name in ("distributed", "numpy", "numba")},
    }


def check_installation(expected: dict[str, str]) -> None:
    for name, found in installation().items():
        if expected.get(name) != found:
            raise InputError(
                f"{sys.executable} has {name} {found}, and the campaign was started with "
                f"{expected.get(name)}. Give both the same installation."
            )


@dataclass(frozen=True)
class WorkerConfig:
    """What a node needs in order to give its cores to a scheduler.

    It holds the key, so it travels only in a batch script or a pipe, and never in a file.
    """

    installation: dict[str, str]
    cube: str
    cube_id: str
    run: int
    address: str
    interface: str | None
    workers: int
    memory: int | None
    """Bytes for each worker."""
    certificate: str
    key: str
    in_allocation: bool
    """Whether the driver is in the same job, which then outlasts these workers."""

    def security(self) -> "Security":
        from distributed import Security

        with own_settings():
            return Security(
                require_encryption=True,
                tls_ca_file=self.certificate,
                tls_worker_cert=self.certificate,
                tls_worker_key=self.key,
            )

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2)

    @classmethod
    def from_json(cls, text: str) -> "WorkerConfig":
        values = json.loads(text)
        check_installation(values["installation"])  # Another version may have other fields.
        return cls(**values)


def address_on(interface: str | None, key: str) -> str:
    """This node's address on an interface, or else the one by which Slurm knows it."""
    host = socket.gethostname()
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET
    }
    if interface is None:
        try:
            return socket.gethostbyname(host)
        except OSError as error:
            raise InputError(
                f'The name {host} has no address. Set "{key}" in the site profile. '
                f"{suggestion('', addresses)}"
            ) from error
    if interface not in addresses:
        raise InputError(
            f'{host} has no network interface "{interface}" with an address. Set "{key}" in the '
            f"site profile. {suggestion(interface, addresses)}"
        )
    return addresses[interface]


# A worker's exit statuses, which a job that calls `exit` is unlikely to choose.
_FINISHED, _NEVER_JOINED = 113, 114
DRIVER_LOST = 115
"""The exit status of an allocation's step that has found the driver's host dead."""
_PROBING_SECONDS = 2.0
_CONNECTING_SECONDS, _JOINING_SECONDS, _CHECK_SECONDS = 15.0, 120.0, 0.5

NODE = processes.node_name()


def _knock(address: str) -> None:
    from distributed.comm import get_address_host_port

    socket.create_connection(get_address_host_port(address), _CONNECTING_SECONDS).close()


def check_reachable(address: str) -> None:
    """Dask would try for minutes, and then not say why."""
    try:
        _knock(address)
    except OSError as error:
        raise InputError(
            f"The scheduler at {address} cannot be reached ({error.strerror or error}). If its "
            'driver is still running, set "scheduler_interface" to a network that the nodes '
            'share, or use `ensemble submit` or mode = "allocation".'
        ) from error


def work(config: WorkerConfig, host: str | None, scratch: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    np.random.seed()  # noqa: NPY002 - Else a job that uses it would repeat itself in each worker.
    name = f"{os.environ.get('SLURM_JOB_ID')}-{NODE}-{os.getpid()}"  # The driver reads the id.
    serving = serve_worker(
        config.address,
        config.security(),
        scratch,
        host=host,
        name=name,
        death_timeout=_JOINING_SECONDS,
    )
    try:
        asyncio.new_event_loop().run_until_complete(serving)
    except Exception as error:
        print(f"{NODE}: A worker could not join the scheduler: {error.__cause__ or error}")
        os._exit(_NEVER_JOINED)
    os._exit(_FINISHED)  # Without waiting for a block that no one wants.


def supervise(config: WorkerConfig, host: str | None, scratch: str) -> int:
    """Replace workers that die, until the scheduler goes. Returns the job's exit status."""

    def fork() -> BaseProcess:
        context = multiprocessing.get_context("fork")
        worker = context.Process(target=work, args=(config, host, scratch))
        worker.start()
        return worker

    workers, joined = [fork() for _ in range(config.workers)], False
    while workers:
        time.sleep(_CHECK_SECONDS)
        for worker in list(workers):
            # Slurm would end the whole job if one worker took more than its share of memory.
            if not (cause := processes.trouble(worker.pid or 0, worker.exitcode, config.memory)):
                continue
            worker.kill()
            worker.join()
            workers.remove(worker)
            joined |= worker.exitcode != _NEVER_JOINED
            if worker.exitcode not in (_FINISHED, _NEVER_JOINED):
                print(f"{NODE}: A worker {cause}. Starting another.")
                workers.append(fork())
    return 0 if joined else 1


def await_driver(config: WorkerConfig) -> int | None:
    """When the scheduler has been lost: None once it is back, or else the step's exit status."""
    answers = 0
    while answers < 2:  # One that is closing may answer once.
        try:
            _knock(config.address)
            answers += 1
        except ConnectionRefusedError:  # Its host is there, so the run has ended.
            return 0
        except OSError:
            answers = 0
            if not live_holder(Path(config.cube)):
                return DRIVER_LOST
        time.sleep(_PROBING_SECONDS)
    print(f"{NODE}: The scheduler is in reach again. Starting new workers.")
    return None


def main() -> int:
    """The job. Its `WorkerConfig` comes on standard input."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        config = WorkerConfig.from_json(sys.stdin.read())
        check_reachable(config.address)
        same_cube(Path(config.cube), config.cube_id, config.run)
        # With no host, Dask listens on the address that leads to the scheduler.
        host = config.interface and address_on(config.interface, "interface")
    except EnsembleError as error:
        print(f"{NODE}: {error}")
        return error.exit_status
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So as to tidy up.
    with tempfile.TemporaryDirectory(prefix="ensemble-", ignore_cleanup_errors=True) as scratch:
        try:
            status: int | None = None
            while status is None:
                status = supervise(config, host, scratch)
                if status == 0 and config.in_allocation:
                    status = await_driver(config)
            return status
        finally:
            for worker in multiprocessing.active_children():
                worker.kill()
