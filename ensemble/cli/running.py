"""Commands that start and stop work: `plan`, `run`, `resume`, `submit` and `cancel`."""

from __future__ import annotations

import shlex
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ensemble
from ensemble.cli import shared
from ensemble.cli.shared import PATH
from ensemble.errors import StoppedError
from ensemble.units import counted, format_duration, format_size, three_digits

if TYPE_CHECKING:
    from ensemble.cube.status import Status
    from ensemble.runner.request import Request


campaign_argument = click.argument("file", type=PATH)
out_option = click.option(
    "--out", type=PATH, required=True, metavar="CUBE", help="The cube's folder."
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(min=0),
    metavar="N",
    help="Local worker processes; 0 uses none.  [default: one a core]",
)
cluster_option = click.option(
    "--cluster", type=PATH, metavar="SITE.toml", help="Run on Slurm, with this site profile."
)
block_option = click.option(
    "--block",
    type=click.IntRange(min=1),
    metavar="CELLS",
    help="The most cells in a block of a new cube.  [default: from a timed sample]",
)
max_files_option = click.option(
    "--max-files",
    type=click.IntRange(min=1),
    metavar="N",
    help="Size a new cube's blocks to an inode quota of this many files and folders.",
)
disk_check_option = click.option(
    "--no-disk-check",
    "check_disk",
    is_flag=True,
    callback=lambda _context, _option, given: not given,
    help="Go on although the disk says that it lacks the room.",
)
retry_option = click.option("--retry-failed", is_flag=True, help="Compute failed cells again.")
cell_timeout_option = click.option(
    "--cell-timeout", metavar="TIME", help="End and fail a cell that runs longer than 10m, say."
)
job_change_option = click.option(
    "--accept-job-change",
    is_flag=True,
    help="Go on although the job's code has changed, and keep the finished cells.",
)


def driver_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Where and for how long to compute."""
    options = [
        workers_option,
        cluster_option,
        click.option("--scheduler-file", type=PATH, help="Join a Dask cluster that is running."),
        click.option("--time-limit", metavar="TIME", help="Stop after 90s, 2h or 01:30:00, say."),
        click.option(
            "--worker-memory",
            metavar="SIZE",
            help="The memory of each local worker, such as 4GiB.  [default: an equal share]",
        ),
        click.option("--dashboard", is_flag=True, help="Serve Dask's dashboard on 127.0.0.1."),
        retry_option,
        disk_check_option,
        cell_timeout_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@campaign_argument
@workers_option
@cluster_option
@block_option
@click.option("--out", type=PATH, default=".", metavar="CUBE", help="Where the cube would go.")
@shared.json_option
@max_files_option
def plan(file: Path, as_json: bool, **options: Any) -> None:
    """Predict time, memory and disk from a short sample."""

    result = ensemble.plan(file, **options)
    if as_json:
        shared.print_json(result)
        return
    block_time = format_duration(result.block_seconds)
    shape = " × ".join(f"{edge:,} {name}" for name, edge in result.block_shape.items())
    shared.print_fields(
        [
            ("cells", f"{result.cells:,}"),
            ("blocks", f"{result.blocks:,}, of {shape}, {block_time} each"),
            ("files", f"{result.files:,}"),
            ("bytes", format_size(result.bytes)),
            ("memory", f"{format_size(result.memory)} a worker"),
            ("core-hours", three_digits(result.core_hours)),
            ("time", f"{format_duration(result.seconds)} on {counted(result.workers, 'worker')}"),
            ("sample", counted(result.sampled, "cell")),
        ]
    )
    for note in result.notes:
        click.echo(note, err=True)


@click.command()
@campaign_argument
@out_option
@block_option
@driver_options
@job_change_option
@max_files_option
@click.option(
    "--reuse", type=PATH, metavar="CUBE", help="Copy the cells that this other cube already has."
)
def run(file: Path, out: Path, **options: Any) -> int:
    """Start, resume or extend a campaign.

    Only the cells that CUBE lacks are computed, so the same command resumes a stopped run.
    """
    start_a_worker(options)
    from ensemble.runner.request import request_for

    return drive(out, request_for(file), **options)


@click.command()
@shared.cube_argument
@driver_options
def resume(cube: Path, **options: Any) -> int:
    """Finish a campaign from its cube alone.

    This runs the job's code that is stored in the cube, so resume only cubes that you trust.
    """
    start_a_worker(options)
    return drive(cube, None, **options)


@click.command()
@campaign_argument
@out_option
@click.option("--cluster", type=PATH, required=True, metavar="SITE.toml", help="The site profile.")
@block_option
@retry_option
@job_change_option
@click.option(
    "--dashboard", is_flag=True, help="Serve Dask's dashboard on the driver's node, at 127.0.0.1."
)
@click.option("--dry-run", is_flag=True, help="Print the batch scripts, and submit nothing.")
@max_files_option
@disk_check_option
@cell_timeout_option
def submit(file: Path, out: Path, **options: Any) -> int:
    """Hand a campaign to Slurm, and print its job's id.

    The driver runs as a batch job, and goes on in further jobs until CUBE is complete.
    """
    if job := ensemble.submit(file, out, **options):
        click.echo(job)
        follow = f"ensemble status {shlex.quote(str(out))}"
        click.echo(f"Submitted job {job}. You can log out. To follow it: {follow}", err=True)
    elif not options["dry_run"]:
        return conclude(out, ensemble.read_status(out))
    return 0


@click.command()
@shared.cube_argument
def cancel(cube: Path) -> None:
    """Stop the run and the Slurm jobs that are working on a cube.

    Finished blocks stay, and the same run or submit command finishes the rest.
    """

    cancelled = ensemble.cancel(cube)
    if cancelled.driver:
        click.echo(f"Stopped the driver, {cancelled.driver}.", err=True)
    if cancelled.jobs:
        click.echo(f"Cancelled {counted(len(cancelled.jobs), 'Slurm job')}.", err=True)
    if not (cancelled.driver or cancelled.jobs):
        click.echo(f"Nothing is working on {cube}.", err=True)


def start_a_worker(options: dict[str, Any]) -> None:
    """If workers are local, the first can import its libraries while this process does."""
    from ensemble.runner.worker.child import start_early

    if options["workers"] != 0 and not (options["cluster"] or options["scheduler_file"]):
        start_early()


def drive(
    cube: Path,
    request: Request | None,
    *,
    time_limit: str | None,
    retry_failed: bool,
    cell_timeout: str | None,
    reuse: Path | None = None,
    block: int | None = None,
    accept_job_change: bool = False,
    max_files: int | None = None,
    check_disk: bool = True,
    **place: Any,
) -> int:
    """Run a cube's driver, say how it ended, and return the exit status."""
    from ensemble.runner.api import choose_pool
    from ensemble.runner.driver import Driver
    from ensemble.runner.request import make_options

    options = make_options(
        block,
        time_limit,
        retry_failed,
        accept_job_change,
        max_files=max_files,
        check_disk=check_disk,
        cell_timeout=cell_timeout,
        reuse=reuse,
    )
    signal.signal(signal.SIGTERM, lambda *_: options.stop.set())
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A script's `&` would ignore it.
    return conclude(cube, Driver(cube, request, choose_pool(**place), options).run())


def conclude(cube: Path, status: Status) -> int:
    name = shlex.quote(str(cube))
    if status.pending:
        raise StoppedError(
            f"{cube}: the run {status.runs[-1].get('outcome', 'stopped')}, with "
            f"{status.pending:,} of {counted(status.total, 'cell')} pending. "
            f"Run the same command, or: ensemble resume {name}"
        )
    skipped = f", {status.skipped:,} skipped" if status.skipped else ""
    reused = f" ({status.reused:,} reused)" if status.reused else ""
    click.echo(f"{cube}: {counted(status.done, 'cell')} done{reused}{skipped}.", err=True)
    for remark in status.remarks:
        click.echo(remark, err=True)
    if status.failed:
        click.echo(
            f"{counted(status.failed, 'cell')} failed, {status.errors[0].count:,} with "
            f"{status.errors[0].message}\nFor tracebacks: ensemble status {name}",
            err=True,
        )
    return 1 if status.failed else 0
