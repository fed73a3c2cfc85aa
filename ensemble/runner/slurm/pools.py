"""Pools of Slurm workers, and the checks that a site profile can work before a cube is made."""

import logging
import os
import re
import shutil
import subprocess
import textwrap
import time
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ensemble.campaign.job.declaration import Job
from ensemble.errors import InputError, StoppedError
from ensemble.runner.pools.dask_pool import DaskPool
from ensemble.runner.pools.pool import Outcome
from ensemble.runner.pools.scheduler import check_dashboard, private_scheduler, raise_file_limit
from ensemble.runner.processes import give_input
from ensemble.runner.slurm import commands
from ensemble.runner.slurm.causes import MOST_FAILURES, STARTING_SECONDS, log_tail, waits_for_nodes
from ensemble.runner.slurm.commands import JobRequest, RefusedError
from ensemble.runner.slurm.profile import MEBIBYTE, Profile, Resources
from ensemble.runner.slurm.scripts import step_script, worker_script
from ensemble.runner.slurm.state import Role, SlurmState
from ensemble.runner.slurm.worker_job import WorkerConfig, address_on, installation
from ensemble.runner.worker.block import RunConfig
from ensemble.units import counted, format_duration

log = logging.getLogger(__name__)


PLACEHOLDER_TAG = "TAG"
"""Stands for a cube's tag in a script that is only shown or tried out."""
PLACEHOLDER_CONFIG = '{"address": "the driver fills in its address and key"}'

_BLOCKS_A_WALLTIME = 10


class SitePool(DaskPool):
    """What every pool of Slurm workers has in common."""

    is_checked = False
    """Set by a driver job. Slurm also refuses a trial while nodes are down, which passes."""
    sample_variables: Mapping[str, str] = {"ENSEMBLE_FOR_CLUSTER": "1"}
    """So the kernels that the sample compiles are left where the nodes find them."""

    def __init__(self, profile: Profile, origin: Path, dashboard: bool) -> None:
        super().__init__()
        self.profile, self.origin, self.dashboard = profile, origin, dashboard
        self.name = "Slurm jobs" if profile.mode == "jobs" else "a Slurm allocation"

    @property
    def size(self) -> int:
        return self.profile.most_nodes * self.profile.cores

    @property
    def memory(self) -> int | None:
        return self.profile.bytes_a_core

    @property
    def longest_block(self) -> float:
        """The end of a job loses the block that each of its workers has."""
        return 60 * self.profile.minutes / _BLOCKS_A_WALLTIME

    def prepare(self) -> None:
        check_dashboard(self.dashboard)
        check_python(self.profile, self.origin)
        if self.profile.mode == "jobs" and not self.is_checked:
            script = worker_script(
                self.profile, SlurmState(Path("/"), PLACEHOLDER_TAG), PLACEHOLDER_CONFIG
            )
            check_request(script, self.profile, 1, "worker", self.origin)

    def _scheduler_host(self) -> str:
        interface = self.profile.scheduler_interface or self.profile.interface
        return address_on(interface, "scheduler_interface")

    def _open_scheduler(self, run_config: RunConfig, workers: int, **options: Any) -> str:
        """Start the scheduler, and return the `WorkerConfig` of a node with so many workers."""
        if problem := raise_file_limit(self.size):  # So many may never run at once.
            log.warning(problem)
        scheduler = private_scheduler(self._scheduler_host(), dashboard=self.dashboard, **options)
        self.client = self.cleanup.enter_context(scheduler)
        return WorkerConfig(
            installation=installation(),
            cube=str(run_config.cube),
            cube_id=run_config.cube_id,
            run=run_config.run,
            address=self.client.scheduler.address,
            interface=self.profile.interface,
            workers=workers,
            memory=self.memory,
            certificate=self.client.security.tls_worker_cert,
            key=self.client.security.tls_worker_key,
            in_allocation=self.profile.mode == "allocation",
        ).to_json()


class JobsPool(SitePool):
    """`mode = "jobs"`: the scheduler is here, and workers come and go in jobs of their own."""

    waiting_for = ""
    """Slurm's reason, if every job was pending when the driver last looked."""

    def prepare(self) -> None:
        self._scheduler_host()
        super().prepare()

    def start(self, run_config: RunConfig, job: Job) -> None:
        from ensemble.runner.slurm.autoscaler import Autoscaler, JobCluster

        slurm = SlurmState.open(run_config.cube, run_config.cube_id)
        make_cluster = partial(JobCluster, script=lambda: script)
        worker_config = self._open_scheduler(
            run_config, self.profile.cores, make_cluster=make_cluster
        )
        script: str = worker_script(self.profile, slurm, worker_config)
        super().start(run_config, job)
        self._autoscaler = Autoscaler(self.client, self.profile, slurm)
        self._autoscaler.start()
        self.cleanup.callback(self._autoscaler.stop)

    def maintain(self, remaining: int) -> None:
        self._autoscaler.demand.remaining = remaining
        self.waiting_for = self._autoscaler.waiting_for
        if self._autoscaler.error:
            raise self._autoscaler.error

    def collect(self, timeout: float) -> list[Outcome]:
        demand = self._autoscaler.demand
        demand.observe(len(self._in_flight), self.capacity(demand.remaining))
        return super().collect(timeout)


_ENDING_SECONDS = 3.0
# What the job asked for by the task, which the step asks for afresh.
_TASK_VARIABLES = re.compile(
    r"S(LURM|RUN)_(CPUS_PER_TASK|TRES_PER_TASK|NTASKS.*|NPROCS|CPU_BIND.*)"
)


class AllocationPool(SitePool):
    """`mode = "allocation"`: the scheduler is here, and one job step has workers on each node."""

    @property
    def size(self) -> int:
        return self._nodes * self._cores

    @property
    def _nodes(self) -> int:
        return int(os.environ.get("SLURM_JOB_NUM_NODES", 1))

    @property
    def _cores(self) -> int:
        """The profile's, unless a node has fewer. Slurm lists them as in "8(x2),4"."""
        listed = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
        return min([self.profile.cores, *map(int, listed)])

    def prepare(self) -> None:
        self._scheduler_host()
        super().prepare()

    def start(self, run_config: RunConfig, job: Job) -> None:
        slurm = SlurmState.open(run_config.cube, run_config.cube_id)
        self._log = slurm.log_of("worker", os.environ["SLURM_JOB_ID"])
        is_our_job = os.environ.get("SLURM_JOB_NAME") == slurm.name("driver")
        self._script = step_script(self.profile, is_our_job=is_our_job)
        # Entered first, so that the scheduler has gone, and its workers with it, by this ending.
        steps = self.cleanup.enter_context(ExitStack())
        self._worker_config = self._open_scheduler(run_config, self._cores)
        super().start(run_config, job)
        log.info(
            "Starting %s on each of this job's %s.",
            counted(self._cores, "worker"),
            counted(self._nodes, "node"),
        )
        self._failures, self._remaining, self._has_worked = 0, 0, False
        self._connected = 0
        self._launch(self._nodes)
        steps.callback(self._end_step)

    def maintain(self, remaining: int) -> None:
        if remaining != self._remaining:
            self._failures, self._remaining = 0, remaining
        before, self._connected = self._connected, self.threads()
        if self._connected < before:
            lost, left = counted(before - self._connected, "worker"), self._connected
            log.warning("Lost %s, which leaves %d. See %s.", lost, left, self._log)
        if self._connected:
            self._workers_seen_at, self._has_worked = time.monotonic(), True
        if (
            self._step.poll() is None
            and time.monotonic() - self._workers_seen_at < STARTING_SECONDS
        ):
            return
        self._end_step()
        self._failures += 1
        if self._failures < MOST_FAILURES:
            log.warning("The workers have ended. Starting them again.")
            self._launch(commands.nodes_left(os.environ["SLURM_JOB_ID"]) or self._nodes)
        elif self._has_worked:
            raise StoppedError(f"The workers keep ending. {log_tail(self._log)}")
        else:
            raise InputError(f"Workers cannot start. {log_tail(self._log)}")

    def _launch(self, nodes: int) -> None:
        options = [
            f"--nodes={nodes}",  # Never a range, which can crash the controller of Slurm 22.05.
            f"--ntasks={nodes}",
            "--ntasks-per-node=1",
            f"--cpus-per-task={self._cores}",
            "--overlap",
            "--mpi=none",
            "--export=ALL",
            "--input=all",
            # One node's failure must leave the others at work.
            "--kill-on-bad-exit=0",
            "--wait=0",
            "--no-kill",
        ]
        with self._log.open("ab") as output:
            self._step = subprocess.Popen(
                ["srun", *options, "/bin/bash", "-c", self._script],
                env={k: v for k, v in os.environ.items() if not _TASK_VARIABLES.fullmatch(k)},
                stdin=subprocess.PIPE,
                stdout=output,  # By way of srun, so even a node that lacks the cube is heard.
                stderr=output,
                start_new_session=True,
            )
        give_input(self._step, self._worker_config.encode())
        self._workers_seen_at = time.monotonic()

    def _end_step(self) -> None:
        for insist in (self._step.terminate, self._step.kill):
            try:
                self._step.wait(_ENDING_SECONDS)
            except subprocess.TimeoutExpired:
                insist()
        self._step.wait()


def pool_for(profile: Profile, origin: Path, dashboard: bool) -> SitePool:
    """The workers of a driver that runs in this process."""
    return (JobsPool if profile.mode == "jobs" else AllocationPool)(profile, origin, dashboard)


def check_python(profile: Profile, origin: Path) -> None:
    """A prologue may provide Python, and is written for a job, so it is never run here."""
    for program, *_ in (profile.python, profile.driver_python):
        if not profile.prologue and not shutil.which(program):
            raise InputError(
                f'{origin}: python = "{program}": there is no such program. Leave the key out '
                "to use this Python, or add a prologue that provides it."
            )


def check_request(script: str, resources: Resources, nodes: int, role: Role, origin: Path) -> None:
    limit = longest_walltime(resources)
    try:
        commands.try_out(script)
    except RefusedError as error:
        asked = ", ".join(f"{key} {value}" for key, value in resources.requested.items() if value)
        mebibytes = (resources.bytes_a_core or 0) * resources.cores // MEBIBYTE
        request = JobRequest(_partitions(resources), nodes, resources.cores, mebibytes=mebibytes)
        if not waits_for_nodes(request, str(error)):
            raise InputError(
                f"{origin}: Slurm refuses the {role} job ({asked}):\n"
                f"{textwrap.indent(str(error), '    ')}\n"
                "See what there is with: sinfo -o '%P %l %D %c %m'"
            ) from error
        log.warning(
            "Slurm could not start the %s job now, and nodes are drained or down (sinfo -R says "
            "why). It will wait in the queue.",
            role,
        )
    if limit and 60 * resources.minutes > limit:  # sbatch accepts this, and the job never starts.
        raise InputError(
            f'{origin}: the {role} job\'s walltime, "{resources.walltime}", is over the '
            f"partition's limit of {format_duration(limit)} (PartitionTimeLimit). Ask for less: "
            "jobs that end are replaced."
        )


def longest_walltime(resources: Resources) -> int | None:
    """The partition's limit in seconds, if it has one and no quality of service may lift it."""
    partitions = commands.partitions()
    if resources.options.keys() & {"--qos", "-q"} or os.environ.get("SBATCH_QOS"):
        return None
    named = map(partitions.get, _partitions(resources))
    limits = [partition.seconds if partition else None for partition in named]
    return None if None in limits else max(filter(None, limits), default=None)


def _partitions(resources: Resources) -> tuple[str | None, ...]:
    named = resources.partition or os.environ.get("SBATCH_PARTITION")
    return tuple(named.split(",")) if named else (None,)
