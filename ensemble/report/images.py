"""Figures as files and as bytes."""

import warnings
from pathlib import Path
from typing import BinaryIO

from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def render(figure: Figure, target: Path | BinaryIO, *, dpi: int) -> None:
    """Save a figure in the format that a path's ending names, or to a stream as PNG."""
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes, which speak for themselves.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from font|.*does not support .* natively"
        )
        figure.savefig(target, dpi=dpi, format=None if isinstance(target, Path) else "png")
