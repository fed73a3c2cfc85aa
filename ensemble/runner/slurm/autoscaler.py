"""Keeping the right number of worker jobs in the queue, and knowing when to give up."""

import asyncio
import logging
import math
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from time import monotonic
from typing import Any
from unittest.mock import patch

from distributed import Client, Scheduler, SchedulerPlugin
from distributed.core import Status

from ensemble.errors import EnsembleError, InputError, StoppedError
from ensemble.runner.pools.lean_scheduler import LeanScheduler
from ensemble.runner.slurm import causes, commands
from ensemble.runner.slurm.causes import MOST_FAILURES, STARTING_SECONDS
from ensemble.runner.slurm.commands import AwayError, PollTimer, QueueEntry, RefusedError
from ensemble.runner.slurm.profile import Profile
from ensemble.runner.slurm.state import SlurmState
from ensemble.units import counted, format_duration

# On import it replaces the handler of Ctrl-C, which outside the main thread is even an error.
with patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob


log = logging.getLogger(__name__)


_MOST_FAILURES_ONCE_WORKING = 10
_LONGEST_ABSENCE_SECONDS = 3600.0
_TICK_SECONDS = 0.25
_IDLE_SECONDS = 30.0
_DESERTED_SECONDS = 60.0  # Slurm itself usually takes five minutes to notice a dead node.
# Gang scheduling suspends jobs in turn, by default for 30 s. Where turns are longer, the patience
# doubles until it outlasts them.
_FIRST_PATIENCE_SECONDS, _MOST_PATIENCE_SECONDS = 45.0, 720.0
_PASSING_REFUSAL = re.compile("(Max|Grp)Submit|inactive or drain")
_NOT_OUR_FAULT = ("CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL")


@dataclass
class _SubmittedJob:
    """A job that this driver submitted, and has not seen end."""

    entry: QueueEntry | None = None
    running_since: float = math.inf
    remaining_at_start: int | None = None
    suspended_since: float = math.inf

    @property
    def counts(self) -> bool:
        return self.entry is None or self.entry.is_live

    @property
    def is_suspended(self) -> bool:
        return self.entry is not None and self.entry.is_suspended


class Autoscaler(threading.Thread):
    """Submits and cancels worker jobs, in a thread so that a slow Slurm holds up no block."""

    def __init__(self, client: Client, profile: Profile, slurm: SlurmState) -> None:
        super().__init__(daemon=True)
        self.error: Exception | None = None
        """Why the run cannot go on."""
        self.waiting_for = ""
        """Slurm's reason, while no job has started."""
        self._cluster, self._profile, self._slurm = client.cluster, profile, slurm
        self.demand, self._timer = WorkerDemand(), PollTimer()
        self._connected = ConnectedJobs(client, on_loss=self._timer.hurry)
        self._diagnosis = causes.Diagnosis(slurm.clusters)
        self._patience = _FIRST_PATIENCE_SECONDS
        self._jobs: dict[str, _SubmittedJob] = {}
        self._failures, self._remaining_at_failure = 0, 0
        self._first_failure_at = math.inf
        self._wasted: Counter[int] = Counter()  # Whole jobs, by the blocks that were left.
        self._said: dict[str, str] = {}
        self._answered_at = time.monotonic()
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()
        self.join()
        try:
            self._slurm.clear("worker")
        except EnsembleError as error:
            log.warning("%s\nJobs that are left end as soon as they start.", error)

    def run(self) -> None:
        try:
            while not self._stopping.wait(_TICK_SECONDS):
                self._tick()
        except Exception as error:
            self.error = error

    def _tick(self) -> None:
        if self._shortage() > 0 or self._surplus() or self._lapsed():
            self._timer.hurry()
        if not self._timer.is_due():
            return
        try:
            self._poll()
        except (AwayError, RefusedError) as error:
            self._say("absence", f"{error}\nThe run goes on, and will ask again.")
            absence = time.monotonic() - self._answered_at
            if absence > _LONGEST_ABSENCE_SECONDS and not self._connected.workers:
                raise StoppedError(f"{error}\nResume the cube when Slurm is back.") from error
        else:
            self._answered_at = time.monotonic()
            self._said.pop("absence", None)

    def _poll(self) -> None:
        entries = {entry.id: entry for entry in self._slurm.queue("worker")}
        ended = [job for job in self._jobs if job not in entries or entries[job].has_ended]
        faults = [fault for job in ended if (fault := self._fault(job, entries.get(job)))]
        self._drop(ended)
        for job in self._jobs:
            self._note(job, entries[job])
        stuck = [job for job in self._jobs if self._is_stuck(job, entries[job])]
        faults += [self._described(job, "did not start its workers") for job in stuck]
        # A stray is a dead driver's, or came of an sbatch that timed out and yet succeeded.
        strays = [e.id for e in entries.values() if e.is_live and e.id not in self._jobs]
        if faults:
            self._note_failure(faults[-1])
        self._explain_wait()
        if surplus := self._surplus():
            log.info("Releasing %s that the rest does not need.", counted(len(surplus), "job"))
        for job, fate in (lapsed := self._lapsed()).items():
            log.warning(
                "Worker job %s %s. It is cancelled, and its blocks go to others.", job, fate
            )
        if any(self._jobs[job].is_suspended for job in lapsed):
            self._patience = min(2 * self._patience, _MOST_PATIENCE_SECONDS)
        if unwanted := [*dict.fromkeys([*strays, *stuck, *surplus, *lapsed])]:
            self._slurm.cancel("worker", *unwanted)
            self._drop(unwanted)
        self._submit_missing()

    def _fault(self, job: str, entry: QueueEntry | None) -> str | None:
        """What is wrong with a job that has ended, if it shows that others may fare no better."""
        state = entry.state if entry else "gone"
        log.info("Worker job %s has ended: %s.", job, state)
        if state in _NOT_OUR_FAULT:
            return None
        if job not in self._connected.joined:
            return self._described(job, f"ended ({state}) before any worker started")
        if self._jobs[job].remaining_at_start != self.demand.remaining:
            return None
        if state == "TIMEOUT":
            self._note_wasted_walltime()
            return None
        return self._described(job, f"ended ({state}) before any block was finished")

    def _note_wasted_walltime(self) -> None:
        self._wasted[self.demand.remaining] += 1
        if self._wasted[self.demand.remaining] >= MOST_FAILURES:
            raise StoppedError(
                f"{MOST_FAILURES} worker jobs reached their walltime, and no block was finished "
                "meanwhile. Ask for a longer walltime, or use a smaller --block in a new cube."
            )

    def _described(self, job: str, fate: str) -> str:
        return f"Job {job} {fate}. {causes.log_tail(self._slurm.log_of('worker', job))}"

    def _note(self, job: str, entry: QueueEntry) -> None:
        """Take note of a job's state. Raises if it can never start."""
        submitted, now = self._jobs[job], time.monotonic()
        before, submitted.entry = submitted.entry, entry
        is_steady = before and before.reason == entry.reason  # Some reasons flicker.
        if is_steady and not self._connected.workers and (remedy := self._diagnosis.remedy(entry)):
            raise causes.never_starts(job, "worker", entry.reason, remedy)
        if entry.state == "RUNNING" and submitted.remaining_at_start is None:
            submitted.running_since, submitted.remaining_at_start = now, self.demand.remaining
        if not entry.is_suspended:
            submitted.suspended_since = math.inf
        elif not (before and before.is_suspended):
            submitted.suspended_since = now
            log.warning("Worker job %s is suspended.", job)
        elif entry.state == "SUSPENDED" and entry.seconds_left != before.seconds_left:
            submitted.suspended_since = now  # It has had a turn since we last looked.

    def _is_stuck(self, job: str, entry: QueueEntry) -> bool:
        """Whether a job will never start its workers."""
        running_for = time.monotonic() - self._jobs[job].running_since
        silent = job not in self._connected.joined and running_for > STARTING_SECONDS
        return silent or bool(re.search("failed.requeued.held", entry.reason))

    def _lapsed(self) -> dict[str, str]:
        """Jobs that Slurm counts as alive, and that have long done nothing, each with its fate.

        A suspended worker stays connected, and is as silent as one whose cell holds the GIL. Only
        Slurm can tell them apart. Ending its job frees its blocks, and leaves nothing to wake.
        """
        now, fates = time.monotonic(), {}
        for job, submitted in self._jobs.items():
            deserted_since = self._connected.deserted.get(job, math.inf)
            if submitted.counts and now - submitted.suspended_since > self._patience:
                fates[job] = f"has been suspended for over {format_duration(self._patience)}"
            elif submitted.counts and now - deserted_since > _DESERTED_SECONDS:
                fates[job] = "has lost its workers, as when a node or its network fails"
        return fates

    def _note_failure(self, fault: str) -> None:
        """Jobs that fail together count once, and one sick node among sound ones stops nothing."""
        if self._remaining_at_failure != self.demand.remaining:
            self._failures, self._remaining_at_failure = 0, self.demand.remaining
        self._failures += 1
        self._first_failure_at = first = min(self._first_failure_at, time.monotonic())
        if not self._connected.joined:
            # A job that has outlived all these failures may just be slow to start.
            may_yet_start = any(m.counts and m.running_since <= first for m in self._jobs.values())
            if self._failures >= MOST_FAILURES and not may_yet_start:
                raise InputError(f"Workers cannot start. {fault}")
        elif self._failures >= _MOST_FAILURES_ONCE_WORKING and not self._connected.workers:
            raise StoppedError(f"Worker jobs keep failing. {fault}")
        else:
            log.warning(fault)

    def _explain_wait(self) -> None:
        entries = [submitted.entry for submitted in self._jobs.values() if submitted.entry]
        waiting = all(entry.state == "PENDING" for entry in entries)
        reasons = sorted({entry.reason for entry in entries if waiting and entry.reason})
        self.waiting_for = ", ".join(reasons)
        if reasons:
            self._say("wait", f"Waiting for Slurm to start a worker job: {self.waiting_for}.")

    def _shortage(self) -> int:
        wanted = min(math.ceil(self.demand.workers / self._profile.cores), self._profile.max_jobs)
        return wanted - sum(submitted.counts for submitted in self._jobs.values())

    def _surplus(self) -> list[str]:
        """Jobs to release: those without workers first, the newest first, and never a busy one.

        Before them come suspended jobs, if another is there to take their blocks.
        """
        if (excess := -self._shortage()) <= 0:
            return []
        live = [job for job, submitted in self._jobs.items() if submitted.counts]
        suspended = [job for job in live if self._jobs[job].is_suspended]
        awake = set(live) - set(suspended)
        if not (awake & self._connected.joined).difference(self._connected.deserted.copy()):
            suspended = []
        idle = set(live) - self._connected.busy_jobs() - set(suspended)
        in_order = sorted(idle, key=lambda job: (job in self._connected.joined, -int(job)))
        return [*suspended, *in_order][:excess]

    def _submit_missing(self) -> None:
        while self._shortage() > 0 and not self._stopping.is_set():
            try:
                job = self._cluster.add_job()
            except RefusedError as error:
                refusal = f"Slurm refuses another worker job: {error}"
                if self._jobs or _PASSING_REFUSAL.search(refusal):
                    self.waiting_for = self.waiting_for or str(error)
                    self._say("refusal", f"{refusal}\nIt will be asked again.")
                else:
                    self._note_failure(refusal)
                return
            self._jobs[job] = _SubmittedJob()
            self._timer.hurry()
            log.info("Submitted worker job %s.", job)

    def _drop(self, jobs: list[str]) -> None:
        self._cluster.drop_jobs(jobs)
        for job in jobs:
            self._jobs.pop(job, None)

    def _say(self, topic: str, message: str) -> None:
        if self._said.get(topic) != message:
            self._said[topic] = message
            log.warning(message)


class WorkerDemand:
    """How many workers the rest of a campaign can keep busy.

    That is one a block, unless blocks wait for one another, as they do under `[precision]`.
    """

    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self.remaining = 0
        self._clock, self._busy_at = clock, clock()
        self._ready: float = math.inf

    @property
    def workers(self) -> int:
        return int(min(self.remaining, self._ready))

    def observe(self, in_flight: int, capacity: int) -> None:
        """Given the blocks in flight, just after the driver has sent all that it can."""
        if in_flight >= capacity:
            self._busy_at = self._clock()
            if in_flight > self._ready:
                self._ready = math.inf
        elif self._clock() - self._busy_at > _IDLE_SECONDS:
            self._ready = max(in_flight, 1)


class ConnectedJobs(SchedulerPlugin):
    """Which Slurm jobs have workers at the scheduler, for threads other than the scheduler's."""

    def __init__(self, client: Client, on_loss: Callable[[], None]) -> None:
        self.joined: set[str] = set()
        """Jobs that have ever had a worker."""
        self.deserted: dict[str, float] = {}
        """When each of those that have none now lost its last."""
        self._jobs: dict[str, str] = {}  # By each worker's address.
        self._client, self._on_loss = client, on_loss
        self._scheduler: Scheduler = client.cluster.scheduler
        self._scheduler.add_plugin(self)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._jobs[worker] = job = _job_of(scheduler.workers[worker])
        self.joined.add(job)
        self.deserted.pop(job, None)

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        if (job := self._jobs.pop(worker, None)) and job not in self._jobs.values():
            self.deserted[job] = time.monotonic()
        self._on_loss()

    @property
    def workers(self) -> int:
        return len(self._scheduler.workers)

    def busy_jobs(self) -> set[str]:
        return set(self._client.sync(self._busy_jobs))

    async def _busy_jobs(self) -> set[str]:
        return {_job_of(worker) for worker in self._scheduler.workers.values() if worker.processing}


def _job_of(worker: Any) -> str:
    return str(worker.name).partition("-")[0]


class WorkerJob(SLURMJob):
    def __init__(self, *arguments: Any, script: Callable[[], str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._script = script
        self.refusal: EnsembleError | None = None

    def job_script(self) -> str:
        return self._script()

    async def start(self) -> None:
        try:
            self.job_id = await asyncio.to_thread(commands.submit, self.job_script())
        except EnsembleError as error:  # Raised here, it would be logged and then break `close`.
            self.refusal = error
        self.status = Status.running

    async def close(self) -> None:
        """Jobs are cancelled by name, many in one call, rather than one by one from here."""
        self.status = Status.closed


class JobCluster(SLURMCluster):
    """dask-jobqueue's `SLURMCluster`, with our script in its jobs and Slurm's refusals raised.

    Its own script pastes paths into the shell unquoted, always asks for `--mem`, and needs the key
    in a file that outlives a killed driver.
    """

    def __init__(self, scheduler_options: dict[str, Any], script: Callable[[], str]) -> None:
        super().__init__(
            job_cls=WorkerJob,  # type: ignore[arg-type]  # Annotated as an instance.
            scheduler_cls=LeanScheduler,
            scheduler_options=scheduler_options,
            security=scheduler_options["security"],
            silence_logs=False,
            script=script,
            cores=1,  # Required, and used only in the script that ours replaces.
            memory="1GiB",
        )

    def _get_worker_security(self, security: object) -> None:
        """The key is in the script, so it is not written to a shared folder."""

    def add_job(self) -> str:
        """Submit one more job, and return its id."""
        return str(self.sync(self._add_job))

    def drop_jobs(self, ids: Collection[str]) -> None:
        """Forget jobs that have ended or been cancelled."""
        if names := [name for name, job in self.workers.items() if job.job_id in ids]:
            self.sync(self.scale_down, names)

    async def _add_job(self) -> str:
        (name,) = spec = self.new_worker_spec()
        self.worker_spec.update(spec)
        await self
        if (job := self.workers[name]).refusal:
            await self.scale_down([name])
            raise job.refusal
        return str(job.job_id)
