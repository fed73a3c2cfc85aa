"""A cube as one HTML page that needs no other file, and stays small however large the cube."""

import base64
import logging
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import xarray as xr

from ensemble.cube.dataset import open_cube
from ensemble.cube.query.answer import completeness
from ensemble.cube.query.export import check_destination, replacing
from ensemble.cube.status import read_status
from ensemble.cube.storage.manifest import Manifest
from ensemble.cube.templates import template
from ensemble.errors import DamageError, InputError
from ensemble.report.gallery import (
    Drawing,
    in_words,
    job_drawings,
    output_drawings,
    split_caption,
    with_lead_first,
)
from ensemble.report.images import png, save
from ensemble.version import VERSION

log = logging.getLogger(__name__)

_MOST_FIGURES = 24
_DOTS_PER_INCH = 130
_PRINT_DOTS_PER_INCH = 600  # For the large clouds of dots in a vector file.


@dataclass(frozen=True)
class _Picture:
    name: str
    title: str
    caption: str
    png: str = ""
    """In base 64, or empty if the figure could not be drawn."""
    inches: float = 0


def write_report(
    cube: xr.Dataset | str | os.PathLike[str],
    to: str | os.PathLike[str],
    figures: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a report on a cube as one HTML page.

    The page shows the cube's figures, campaign, completeness, failures, timing and provenance. It
    needs no other file, and can be written while the cube is still being computed. It includes
    host names, tracebacks and the code of a job of your own, so read it before you publish it.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube's path, or the dataset that `open_cube` gives. The report covers the whole cube,
        even if the dataset is a selection from it.
    to : str or path-like
        The file to write, ending in `.html`. An existing file is replaced.
    figures : str or path-like, optional
        A folder in which to save each figure too, as a vector file `NAME.pdf`, with their captions
        in `captions.txt`. It is made if need be, and files of those names are replaced.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import ensemble
    >>> campaign = ensemble.Campaign("variability", seed=1, parameters={"pool_size": 3})
    >>> cube = ensemble.run(campaign, "small.zarr", workers=0)
    >>> ensemble.write_report("small.zarr", "report.html").name
    'report.html'
    """
    path = Path(to).expanduser()
    check_destination(path, (".html", ".htm"))
    source = cube.encoding.get("source") if isinstance(cube, xr.Dataset) else cube
    if source is None:
        raise InputError("This dataset does not say where its cube is. Give the cube's path.")
    manifest, status, whole = Manifest.read(source), read_status(source), open_cube(source)
    folder = None if figures is None else _figure_folder(Path(figures).expanduser())
    drawings, general = with_lead_first(whole, job_drawings(whole), output_drawings(whole))
    pictures = _pictures(drawings, folder) if status.done else []
    if any(picture.png for picture in pictures):
        general = []
    pictures += _pictures(general[:_MOST_FIGURES], folder)
    page = template(__package__, "page.html.jinja").render(
        name=manifest.path.name,
        spec=manifest.spec,
        cube=whole,
        status=status,
        completeness=completeness(vars(status)),
        pictures=pictures,
        undrawn=[drawing.name for drawing in general[_MOST_FIGURES:]],
        version=VERSION,
        now=datetime.now(UTC).timestamp(),
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    if folder:
        captions = (f"{p.name}.pdf\n{p.title} {p.caption}\n" for p in pictures if p.png)
        with replacing(folder / "captions.txt") as temporary:
            temporary.write_text("\n".join(captions), encoding="utf-8", errors="replace")
    return path


def _figure_folder(folder: Path) -> Path:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --figures a folder.")
    if not folder.resolve().parent.is_dir():
        raise InputError(f"{folder}: there is no folder {folder.parent}. Make it first.")
    if not folder.exists():  # It must not be made inside a cube.
        check_destination(folder.with_name(f"{folder.name}.txt"), (".txt",))
        folder.mkdir()
    check_destination(folder / "captions.txt", (".txt",))
    return folder


def _pictures(drawings: list[Drawing], folder: Path | None) -> list[_Picture]:
    pictures = []
    for drawing in drawings:
        try:
            if (figure := drawing.figure()) is None:
                continue
            image = base64.b64encode(png(figure, dpi=_DOTS_PER_INCH)).decode()
        except DamageError:
            raise
        except Exception as error:  # One figure must not cost the rest of the page.
            problem = f"Could not be drawn ({type(error).__name__}: {error})."
            log.warning('Figure "%s": %s', drawing.name, problem)
            pictures.append(_Picture(drawing.name, in_words(drawing.name), problem))
        else:
            title, caption = split_caption(str(figure.get_label()))
            pictures.append(_Picture(drawing.name, title, caption, image, figure.get_figwidth()))
            if folder:
                with replacing(folder / f"{drawing.name}.pdf") as temporary:
                    save(figure, temporary, _PRINT_DOTS_PER_INCH)
    return pictures
