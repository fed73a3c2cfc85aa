"""How far a campaign has come, from its manifest and ledger alone."""

import heapq
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ensemble.campaign.grid import Block
from ensemble.cube.overdue import RECENT_BLOCKS, OverdueBlock, blocks_under_way, overdue_blocks
from ensemble.cube.storage.claim import live_holder, server_time
from ensemble.cube.storage.ledger import LedgerIndex, Record
from ensemble.cube.storage.manifest import Manifest
from ensemble.units import counted

LOG = "logs/run.log"
"""In a cube's internal folder."""


@dataclass(frozen=True)
class ErrorGroup:
    """The failed cells that share a message, with one of them as an example."""

    message: str
    count: int
    cell: dict[str, Any]
    """Its label on each axis, and its replicate."""
    parameters: dict[str, Any]
    """What those labels set."""
    traceback: str


@dataclass(frozen=True)
class Status:
    """Counts of cells, and what is known of the work on them."""

    job: str
    total: int
    done: int
    failed: int
    skipped: int
    pending: int
    imprecise_points: int
    """Points that reached the ceiling of replicates short of the `[precision]` target."""
    blocks: int
    blocks_finished: int
    driver: str | None
    """The live driver's process and host."""
    rate: float | None
    """Cells a second, over the latest run that finished any."""
    seconds_left: float | None
    job_seconds: float
    """Time that workers have spent inside the job."""
    hosts: dict[str, int]
    """How many blocks each host or Slurm node finished."""
    platforms: dict[str, int]
    """How many blocks each CPU type and set of numerical libraries computed, where recorded."""
    errors: list[ErrorGroup]
    runs: list[dict[str, Any]]
    warnings: dict[str, int]
    """How often the job gave each warning, commonest first."""
    overdue: list[OverdueBlock]
    seconds_since_progress: float | None
    """Since the live driver started or a block was last finished."""
    reused: int
    """Done cells that were taken from another cube."""
    log: str | None
    dominated_points: int = 0
    """Points at which a few cells dominate the variance of the `[precision]` output."""

    @property
    def remarks(self) -> list[str]:
        """What the user should hear at the end of a run, besides its failures."""
        warned = ""
        if self.warnings:
            total, commonest = sum(self.warnings.values()), next(iter(self.warnings))
            warned = f"The job gave {counted(total, 'warning')}, most often {commonest}"
        return [
            remark for remark in (self.imprecision, self.mixture, self.repetition, warned) if remark
        ]

    @property
    def repetition(self) -> str:
        """A sentence on the points whose replicates are all the same, or nothing."""
        if not (found := self.runs and self.runs[-1].get("identical_replicates")):
            return ""
        where = ", ".join(f"{name}={label}" for name, label in found["example"].items())
        if found["points"] > 1:
            where = f"{found['points']:,} points or more, such as {where}"
        return (
            f"Every replicate gave the same results{f' at {where}' if where else ''}. If they "
            "should differ, look for a fixed seed inside the job."
        )

    @property
    def imprecision(self) -> str:
        """What is wrong with the standard errors that `[precision]` aimed at, or nothing."""
        sentences = []
        if self.imprecise_points:
            points = counted(self.imprecise_points, "point")
            sentences.append(f"{points} used every replicate and did not meet the standard error.")
        if self.dominated_points:
            sentences.append(
                f"At {counted(self.dominated_points, 'point')} a few cells dominate the variance, "
                "so the mean and its standard error are unreliable. Points that met the target "
                'may only have missed such cells. Set statistic = "median" in [precision].'
            )
        elif sentences:
            sentences.append("Raise replicates.")
        return " ".join(sentences)

    @property
    def mixture(self) -> str:
        """A warning that the cube was computed on several platforms, or nothing."""
        if len(self.platforms) < 2:
            return ""
        lines = (f"\n  {counted(count, 'block')}: {name}" for name, count in self.platforms.items())
        return (
            "The cube mixes CPU types or numerical libraries, so another run may differ in its "
            f"last digits:{''.join(lines)}"
        )


def read_status(path: str | os.PathLike[str]) -> Status:
    """Report a cube's progress and errors. It reads no results, so it is quick at any size.

    Parameters
    ----------
    path : path
        The cube's folder.

    Returns
    -------
    Status
        An object with these attributes.

        - `job`: the job's name.
        - `total`, `done`, `failed`, `skipped`, `pending`: counts of cells. A cell is skipped if
          `precision` was met without it, or if the campaign no longer asks for it.
        - `imprecise_points`: how many points used every replicate without meeting `precision`.
        - `dominated_points`: at how many a few cells dominate the variance of its output.
        - `blocks`, `blocks_finished`: counts of blocks.
        - `driver`: the process and host that is running the campaign now, or None.
        - `rate`, `seconds_left`: cells a second in the latest run, and the time that the pending
          cells would take at that rate. Both are None until a block is finished, and the second
          is also None while a block is overdue.
        - `job_seconds`: the time that all workers have spent in the job.
        - `hosts`: how many blocks each host finished.
        - `platforms`: how many blocks were computed on each CPU type and set of numerical
          libraries. Results are the same to the bit only on the same platform.
        - `errors`: the failures, commonest first. Each has a `message` and a `count`, and the
          `cell`, `parameters` and `traceback` of one example.
        - `runs`: a dict for each run, with its times, host, library versions and outcome.
        - `warnings`: how many times the job gave each warning, by its message.
        - `overdue`: the blocks that are taking far longer than others. Each has its `cells`, the
          `seconds` that it has run, the `usual_seconds` and its `worker`.
        - `seconds_since_progress`: since the running campaign last finished a block, or None.
        - `reused`: how many of the done cells were taken from another cube.
        - `log`: the path of the runs' log, or None.

    Examples
    --------
    >>> import ensemble
    >>> @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    >>> campaign = ensemble.Campaign(draw, sweep={"mean": [0, 10]}, replicates=50, seed=1)
    >>> cube = ensemble.run(campaign, "draws.zarr", workers=0, block=50)
    >>> status = ensemble.read_status("draws.zarr")
    >>> status.done, status.failed, status.pending
    (100, 0, 0)
    """
    manifest = Manifest.read(path)
    return summarise(manifest, LedgerIndex(manifest))


class Tally:
    """Sums over standing records, which are given one at a time so that none need be kept."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self.done = self.failed = self.skipped = self.reused = self.blocks_finished = 0
        self.seconds = 0.0
        self.hosts, self.platforms = Counter[str](), Counter[str]()
        self.warnings, self.errors = Counter[str](), Counter[str]()
        self.examples: dict[str, dict[str, Any]] = {}
        """The error of the first cell that failed with each message."""
        self.added = Counter[int]()
        """The cells that each run finished."""
        self.last_times: dict[int, float] = {}
        """When each run last finished a block."""
        self._recent: list[tuple[float, Block, Record]] = []

    def add(self, record: Record) -> None:
        if not record.chunks:
            return
        self.done += record.done
        self.failed += record.failed
        self.skipped += record.skipped_under(self._manifest)
        self.reused += record.reused
        self.blocks_finished += record.settles(self._manifest)
        self.seconds += record.seconds
        self.added[record.run] += record.added
        self.last_times[record.run] = max(record.time, self.last_times.get(record.run, 0.0))
        if record.host:
            self.hosts[record.host] += 1
        for name in record.platforms:
            self.platforms[name] += 1
        if record.warnings:
            self.warnings.update(record.warnings)
        for error in record.errors:
            self.errors[error["message"]] += error["count"]
            if error["cell"] < self.examples.setdefault(error["message"], error)["cell"]:
                self.examples[error["message"]] = error
        if record.computed:
            push = heapq.heappush if len(self._recent) < RECENT_BLOCKS else heapq.heappushpop
            push(self._recent, (record.time, record.block, record))

    @property
    def pending(self) -> int:
        return max(self._manifest.spec.grid.cells - self.done - self.failed - self.skipped, 0)

    @property
    def recent(self) -> list[Record]:
        """The latest records that tell how long a cell takes, oldest first."""
        return [record for _, _, record in sorted(self._recent)]


def summarise(manifest: Manifest, records: Iterable[Record]) -> Status:
    tally = Tally(manifest)
    for record in records:
        tally.add(record)
    holder = live_holder(manifest.path)
    rate = _rate(manifest, tally, running=holder is not None)
    overdue, quiet = [], None
    if holder and manifest.runs and "outcome" not in manifest.runs[-1]:
        now = server_time(manifest.path)
        overdue = overdue_blocks(manifest, blocks_under_way(manifest, now), tally.recent)
        quiet = max(now - max([manifest.runs[-1]["started"], *tally.last_times.values()]), 0.0)
    log = manifest.internal_folder / LOG
    return Status(
        job=manifest.spec.job.name,
        total=manifest.spec.grid.cells,
        done=tally.done,
        failed=tally.failed,
        skipped=tally.skipped,
        pending=tally.pending,
        imprecise_points=manifest.runs[-1].get("imprecise_points", 0) if manifest.runs else 0,
        blocks=manifest.tiling.count,
        blocks_finished=tally.blocks_finished,
        driver=str(holder) if holder else None,
        rate=rate,
        seconds_left=tally.pending / rate if rate and not overdue else None,
        job_seconds=tally.seconds,
        platforms=dict(tally.platforms.most_common()),
        hosts=dict(sorted(tally.hosts.items())),
        errors=_grouped(manifest, tally),
        runs=manifest.runs,
        warnings=dict(tally.warnings.most_common()),
        overdue=overdue,
        seconds_since_progress=quiet,
        reused=tally.reused,
        log=str(log) if log.is_file() else None,
        dominated_points=manifest.runs[-1].get("dominated_points", 0) if manifest.runs else 0,
    )


def _rate(manifest: Manifest, tally: Tally, *, running: bool) -> float | None:
    runs = (run for run, cells in tally.added.items() if cells and run <= len(manifest.runs))
    if not (latest := max(runs, default=0)):
        return None
    is_going = running and latest == len(manifest.runs)
    end = server_time(manifest.path) if is_going else tally.last_times[latest]
    elapsed = end - manifest.runs[latest - 1]["started"]
    return tally.added[latest] / elapsed if elapsed > 0 else None


def _grouped(manifest: Manifest, tally: Tally) -> list[ErrorGroup]:
    grid, counts = manifest.spec.grid, tally.errors
    examples = sorted(tally.examples.values(), key=lambda e: (-counts[e["message"]], e["cell"]))
    return [
        ErrorGroup(message, counts[message], grid.labels(cell), grid.settings(cell), e["traceback"])
        for e in examples
        for message, cell in [(e["message"], tuple(e["cell"]))]
    ]
