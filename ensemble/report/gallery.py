"""The figures of a whole cube: its job's own, or else an overview of each output."""

import importlib
import inspect
import logging
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ensemble.campaign.job.catalog import installed_job, job_names
from ensemble.cube.dataset import as_xarray
from ensemble.cube.query.api import answer_query, as_cube, outputs
from ensemble.cube.query.kinds import categories, in_real_parts
from ensemble.cube.storage.layout import DONE
from ensemble.errors import InputError, suggestion
from ensemble.report import style
from ensemble.report.cubes import axis_label, sample_cells, thinned
from ensemble.report.finishing import finish
from ensemble.report.plots import plot

log = logging.getLogger(__name__)

_MOST_VALUES = 20_000_000
_MOST_ROWS = 50_000
_HISTOGRAM_CELLS = 20_000
# A full stop that is in no brackets, and ends no usual abbreviation.
_SENTENCE_END = re.compile(r"(?<! al)(?<!Fig)(?<!Figs)(?<!Eq)\.(?: |$)(?![^(]*\))")


@dataclass(frozen=True)
class Drawing:
    """A figure that is yet to be drawn. `draw` gives None if the cube cannot show it."""

    name: str
    caption: str
    """Its first sentence is the title."""
    draw: Callable[[], Figure | None]

    def figure(self) -> Figure | None:
        """The figure, with the whole caption as its label."""
        if (figure := self.draw()) is not None:
            figure.set_label(f"{self.caption} {figure.get_label()}".strip())
        return figure


def split_caption(caption: str) -> tuple[str, str]:
    """The title, and the rest."""
    end = found.end() if (found := _SENTENCE_END.search(caption)) else len(caption)
    return caption[:end].strip(), caption[end:]


def in_words(name: str) -> str:
    return f"{name.replace('_', ' ').capitalize()}."


def figures(cube: xr.Dataset | str | os.PathLike[str], *names: str) -> dict[str, Figure]:
    """Draw a cube's figures.

    A built-in or installed job draws its own figures: as many as the cube's axes and outputs
    allow. Any other cube, or one that can show none of those, gets a figure for each output: its
    mean against the axes, or its histogram if there are no axes.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube's path, or the dataset that `open_cube` gives. Only finished cells are drawn.
    *names : str
        The figures to draw, each named by one of the job's figures or by an output. By default,
        all that the cube can show.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by name, the campaign's own `figure` first. They are made without pyplot, so
        they need no display. Restyle one through its `axes`, and write it with `savefig`. Its
        `get_label()` is its caption.

    Raises
    ------
    InputError
        If a name is unknown, or the cube cannot show that figure.

    Examples
    --------
    >>> import ensemble
    >>> campaign = ensemble.Campaign(
    ...     "variability", seed=1, replicates=4, sweep={"pool_size": [3, 6]}
    ... )
    >>> cube = ensemble.run(campaign, "small.zarr", workers=0)
    >>> drawn = ensemble.figures(cube, "variability_against_abundance", "resilience")
    >>> list(drawn)
    ['variability_against_abundance', 'resilience']
    >>> drawn["resilience"].savefig("resilience.png")
    """
    cube = as_cube(cube)
    own, general = job_drawings(cube), output_drawings(cube)
    if not names:
        own, general = with_lead_first(cube, own, general)
        return dict(_drawn(own)) or dict(_drawn(general))
    known = {drawing.name: drawing for drawing in (*general, *own)}
    for name in names:
        if name not in known:
            raise InputError(f'There is no figure "{name}". {suggestion(name, known)}')
    drawn = dict(_drawn([known[name] for name in names]))
    if missing := [name for name in names if name not in drawn]:
        raise InputError(
            f'This cube cannot show "{missing[0]}": it lacks the axes, outputs or finished cells. '
            "Name no figure to get all that it can show."
        )
    return drawn


def job_drawings(cube: xr.Dataset) -> list[Drawing]:
    """The figures of an installed job. The cube only picks among jobs, and names no module."""
    if cube.attrs.get("job_kind") != "installed" or cube.attrs["job"] not in job_names():
        return []
    if (module := installed_job(cube.attrs["job"]).figures) is None:
        return []
    drawings = []
    for name, draw in importlib.import_module(module).FIGURES.items():
        caption = " ".join((inspect.getdoc(draw) or in_words(name)).split("\n\n")[0].split())
        drawings.append(Drawing(name, caption, partial(_finished, draw, cube)))
    return drawings


def _finished(draw: Callable[[xr.Dataset], Figure | None], cube: xr.Dataset) -> Figure | None:
    if (figure := draw(cube)) is None:
        return None
    if "n = " not in str(figure.get_label()) and cube["status"].size <= _MOST_VALUES:
        style.note_n(figure, int((cube["status"] == DONE).sum()), "finished cells in the cube")
    return finish(figure)


def with_lead_first(
    cube: xr.Dataset, own: list[Drawing], general: list[Drawing]
) -> tuple[list[Drawing], list[Drawing]]:
    """The job's drawings and the outputs', each led by the one that the campaign names."""
    if (name := cube.attrs.get("figure")) is None:
        return own, general
    known = {drawing.name: drawing for drawing in (*general, *own)}
    if name not in known:
        log.warning(
            'The campaign has figure = "%s", which is none. %s', name, suggestion(name, known)
        )
        return own, general

    def led(drawings: list[Drawing]) -> list[Drawing]:
        return [known[name], *(drawing for drawing in drawings if drawing.name != name)]

    return (led(own), general) if own else (own, led(general))


def output_drawings(cube: xr.Dataset) -> list[Drawing]:
    """Each output's mean against the axes, or its histogram if there are none."""
    drawings = []
    cube, names = in_real_parts(cube, outputs(cube))
    for name in names:
        caption = str(cube[name].attrs.get("long_name") or in_words(name)).rstrip(".") + "."
        if cube[name].size == cube.sizes["replicate"] and categories(cube[name]) is None:
            drawings.append(Drawing(name, caption, partial(_histogram, cube, name)))
            continue
        part = thinned(cube[[name, "status"]], cube[name], points=_MOST_ROWS, values=_MOST_VALUES)
        if part[name].size < cube[name].size:
            cut = [dim for dim in part.dims if part.sizes[dim] < cube.sizes[dim]]
            sizes = (f"{part.sizes[dim]:,} of {cube.sizes[dim]:,} values of {dim}" for dim in cut)
            caption += f" Drawn from {', '.join(sizes)}."
        drawings.append(Drawing(name, caption, partial(_means, part, name)))
    return drawings


def _drawn(drawings: list[Drawing]) -> Iterator[tuple[str, Figure]]:
    for drawing in drawings:
        if (figure := drawing.figure()) is not None:
            yield drawing.name, figure


def _means(cube: xr.Dataset, name: str) -> Figure | None:
    answer = as_xarray(answer_query(cube, [name], statistics=["mean", "sem"]))
    answer = answer.drop_vars(f"{name}_count", errors="ignore")  # Of categories, show the shares.
    return plot(answer) if answer["count"].any() else None


def _histogram(cube: xr.Dataset, name: str) -> Figure | None:
    values = sample_cells(cube, [name], limit=_HISTOGRAM_CELLS)[name]
    finite = values.to_numpy()[np.isfinite(values)]
    if not finite.size:
        return None
    figure, (axes,) = style.panels()
    distinct, counts = np.unique(finite, return_counts=True)
    if len(distinct) == 1 or (len(distinct) <= 60 and np.all(distinct == distinct.round())):
        axes.vlines(distinct, 0, counts, color=style.BLUE, linewidth=4)
    else:
        edges = np.unique(
            np.linspace(distinct[0], distinct[-1], min(math.isqrt(finite.size), 38) + 3)
        )
        axes.hist(finite, edges.tolist(), color=style.BLUE)
    axes.set(xlabel=axis_label(values), ylabel="cells", ylim=(0, None))
    style.note_n(figure, finite.size, "cells with a finite value")
    return figure
