"""`ensemble report`: a cube as one HTML page."""

from pathlib import Path

import click

from ensemble.cli.shared import PATH


@click.command(short_help="Write a cube's figures and history as one page.")
@click.argument("path", metavar="CUBE", type=PATH)
@click.option(
    "--to",
    type=PATH,
    metavar="FILE.html",
    help="Where to write it. The default is the cube's name with .html, in this folder.",
)
def command(path: Path, to: Path | None) -> None:
    """Write the figures, campaign, completeness, failures, timing and provenance of CUBE.

    The page needs no other file. Its path is printed.
    """
    from ensemble.report.page import write_report

    click.echo(write_report(path, to or f"{path.resolve().name.removesuffix('.zarr')}.html"))
