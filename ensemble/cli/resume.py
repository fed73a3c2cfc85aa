"""`ensemble resume`."""

from pathlib import Path
from typing import Any

import click

from ensemble.cli import shared


@click.command()
@shared.cube_argument
@shared.driver_options
def command(cube: Path, **options: Any) -> int:
    """Finish a campaign from its cube alone.

    This runs the job's code as the cube has it, so resume only cubes that you trust.
    """
    return shared.drive(cube, None, **options)
