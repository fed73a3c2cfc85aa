"""`ensemble verify`."""

import shlex
from pathlib import Path

import click

from ensemble.cli import shared
from ensemble.units import counted


@click.command()
@shared.cube_argument
@click.option("--repair", is_flag=True, help="Make damaged blocks pending, and tidy up.")
def command(cube: Path, repair: bool) -> int:
    """Find missing or damaged chunks."""
    from ensemble.cube.verify import verify

    found, name = verify(cube, repair=repair), shlex.quote(str(cube))
    for path, problem in found.chunks.items():
        click.echo(f"{problem:<9}  {path}")
    for kind, paths in (("damaged", found.metadata + found.inputs), ("temporary", found.temporary)):
        for path in paths:
            click.echo(f"{kind:<9}  {path}")
    click.echo(f"{counted(found.checked, 'chunk')} checked, {len(found.chunks):,} bad.")
    if not repair:
        if found.damaged or found.temporary:
            click.echo(f"To put this right: ensemble verify {name} --repair", err=True)
        return int(found.damaged)
    if found.blocks:
        blocks = counted(len(found.blocks), "block")
        click.echo(f"Made {blocks} pending. To compute again: ensemble resume {name}", err=True)
    if found.inputs:
        click.echo("Those inputs' originals have gone. Run the campaign file with them.", err=True)
    return int(bool(found.inputs))
