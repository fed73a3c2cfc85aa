"""Figures as files and as bytes."""

import io
import warnings
from pathlib import Path
from typing import BinaryIO

from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the path's ending names."""
    _render(figure, path, path.suffix[1:].lower(), dpi=200)


def png(figure: Figure, *, dpi: int) -> bytes:
    image = io.BytesIO()
    _render(figure, image, "png", dpi)
    return image.getvalue()


def _render(figure: Figure, target: Path | BinaryIO, kind: str, dpi: int) -> None:
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes, which speak for themselves.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|.*support .* natively")
        figure.savefig(target, format=kind, dpi=dpi)
