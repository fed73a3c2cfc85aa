"""What the driver needs of its workers, and the simplest pool: this process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from ensemble.campaign.job.declaration import Job
from ensemble.cube.overdue import OverdueBlock
from ensemble.cube.status import Status
from ensemble.cube.storage.ledger import Record
from ensemble.runner.log import error_output_to
from ensemble.runner.processes import one_thread
from ensemble.runner.request import RunOptions
from ensemble.runner.worker.block import BlockRunner, BlockTask, RunConfig
from ensemble.runner.worker.child import Child


class WorkerLostError(Exception):
    """A block's worker went away, through the block's fault or not."""


Outcome = tuple[BlockTask, Record | BaseException | None]
"""A task, with its record, or what went wrong, or None if it was left unstarted."""


class Pool(ABC):
    """Workers. Making one is free: nothing starts until there is work.

    The driver calls `prepare` before it makes or changes a cube, `start` once it holds the cube,
    then `maintain`, `submit` and `collect` in turn. Closing `cleanup` ends all it started.
    """

    name: str
    """For the cube's history."""
    output = 2
    """The file descriptor to which workers on this machine print. The driver sets it."""
    sample_variables: Mapping[str, str] = {}
    """For the environment of the process that times the sample."""

    def __init__(self) -> None:
        self.cleanup = ExitStack()

    @property
    @abstractmethod
    def size(self) -> int:
        """The most workers to expect."""

    @property
    def memory(self) -> int | None:
        """Bytes that one worker may use, if that is known."""
        return None

    @property
    def longest_block(self) -> float | None:
        """Seconds that a block may safely take, if workers' lives are limited."""
        return None

    def delegate(
        self, cube: Path, set_up: Callable[[], Status], options: RunOptions
    ) -> Status | None:
        """If the driver itself must run elsewhere: set the cube up, start it there, and wait."""
        return None

    def prepare(self) -> None:  # noqa: B027
        """Refuse what cannot work, and begin what is slow to start."""

    def expect_work(self) -> None:  # noqa: B027
        """The sample, which is still being timed, shows that there is work for every worker."""

    def adopt(self, child: Child) -> None:
        """Take over the process that timed the sample, which has the job and kernels loaded."""
        child.end()

    @abstractmethod
    def start(self, run_config: RunConfig, job: Job) -> None: ...

    def maintain(self, remaining: int) -> None:  # noqa: B027
        """Look after the workers, given the blocks that are left. Called several times a second."""

    def work_around(self, overdue: Sequence[OverdueBlock], remaining: int) -> None:  # noqa: B027
        """Keep other blocks from waiting behind these, which go on. Called after `maintain`."""

    @abstractmethod
    def capacity(self, remaining: int) -> int:
        """How many blocks to have in flight now."""

    @abstractmethod
    def submit(self, task: BlockTask) -> None: ...

    @abstractmethod
    def collect(self, timeout: float) -> list[Outcome]:
        """The blocks that have ended, waiting up to `timeout` seconds for the first."""


class InlinePool(Pool):
    """Computes each block in this process, where a debugger can reach it."""

    name = "this process"
    size = 1

    def start(self, run_config: RunConfig, job: Job) -> None:
        self._runner = BlockRunner(run_config, job)
        self.cleanup.callback(self._runner.sandboxes.close)
        self._tasks: list[BlockTask] = []
        self.cleanup.enter_context(one_thread())

    def capacity(self, remaining: int) -> int:
        return 1

    def submit(self, task: BlockTask) -> None:
        self._tasks.append(task)

    def collect(self, timeout: float) -> list[Outcome]:
        tasks, self._tasks = self._tasks, []
        with error_output_to(self.output):
            return [(task, self._runner.run(task)) for task in tasks]
