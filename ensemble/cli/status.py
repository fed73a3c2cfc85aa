"""`ensemble status`."""

from __future__ import annotations

import sys
import textwrap
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ensemble.cli import shared
from ensemble.units import counted, format_duration

if TYPE_CHECKING:
    from ensemble.cube.status import Status

_WATCH_SECONDS = 2.0
_MOST_ERRORS = 10


@click.command()
@shared.cube_argument
@shared.json_option
@click.option("--watch", is_flag=True, help="Repeat until nothing is working on the cube.")
def command(cube: Path, as_json: bool, watch: bool) -> None:
    """Show a campaign's progress, jobs and errors."""
    from ensemble.cube.status import read_status

    while True:
        status = read_status(cube)
        if as_json:
            shared.print_json(status)
        else:
            if watch and sys.stdout.isatty():
                click.clear()
            _print_counts(status)
            _print_errors(status)
        if not (watch and status.driver):
            return
        time.sleep(_WATCH_SECONDS)


def _print_counts(status: Status) -> None:
    fields = [("job", status.job), ("state", _state(status))]
    width = len(f"{status.total:,}")
    for name in ("total", "done", "failed", "skipped", "pending"):
        fields.append((name, f"{getattr(status, name):>{width},}"))
    if status.rate:
        fields.append(
            ("rate", f"{status.rate:{',.0f' if status.rate >= 100 else '.3g'}} cells a second")
        )
    if status.pending and status.seconds_left:
        fields.append(("time left", format_duration(status.seconds_left)))
    if len(status.hosts) > 1:
        fields.append(("hosts", textwrap.shorten(", ".join(status.hosts), 80)))
    shared.print_fields(fields)


def _state(status: Status) -> str:
    if status.driver:
        return f"running, as {status.driver}"
    if not status.pending:
        return "finished, with failed cells" if status.failed else "complete"
    outcome = status.runs[-1].get("outcome", "killed") if status.runs else "none yet"
    return f"not running (last run: {outcome})"


def _print_errors(status: Status) -> None:
    for error in status.errors[:_MOST_ERRORS]:
        where = " ".join(
            f"{name}={value}" for name, value in (error.cell | error.parameters).items()
        )
        click.echo(f"\n{counted(error.count, 'cell')} failed with {error.message}")
        click.echo(f"  for example at {where}")
        click.echo(textwrap.indent(error.traceback, "  "), nl=False)
    if (more := len(status.errors) - _MOST_ERRORS) > 0:
        click.echo(f"\nAnd {counted(more, 'more message')}, which --json lists.")
