"""One output against another, with a dot for each cell."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ensemble.cube.dataset import as_xarray
from ensemble.cube.query.api import answer_query, as_cube, with_variables
from ensemble.cube.query.selection import select
from ensemble.errors import InputError
from ensemble.report import cubes, style
from ensemble.report.options import PlotOptions

_MOST_CELLS = 20_000
_MOST_DOTS = 200_000


def scatter_plot(
    cube: xr.Dataset | str | os.PathLike[str],
    names: Sequence[str],
    options: PlotOptions,
    *,
    sel: Mapping[str, Any] | None = None,
    where: Sequence[str] = (),
    by: Sequence[str] = (),
) -> Figure:
    """`sel` and `where` are those of a query, and `by` names what the colours tell apart."""
    if isinstance(names, str) or not isinstance(names, Sequence) or len({*names}) != 2 or names[2:]:
        raise InputError("A scatter needs the names of two outputs: x, and then y.")
    whole = as_cube(cube)
    for name in names:
        if name in whole and whole[name].dtype.kind not in "biuf":
            raise InputError(f'"{name}" does not hold real numbers, which a scatter needs.')
    whole, names = with_variables(whole, names)
    if len(names) != 2:
        raise InputError("A scatter needs two outputs or expressions, each of real numbers.")
    chosen = select(whole, sel or {})
    dims = [str(dim) for dim in chosen["status"].dims]
    inner = max(chosen[name].size if name in chosen else 0 for name in [*names, "status"])
    most = max(1, min(_MOST_CELLS, _MOST_DOTS * chosen["status"].size // inner))
    part = cubes.thinned(chosen, chosen["status"], points=most, values=most)
    # A group of one cell has that cell's value as its mean.
    answer = as_xarray(answer_query(part, names, statistics=["mean"], where=where, by=dims))
    x, y = xr.broadcast(*(answer[f"{name}_mean"].rename(name) for name in names))
    drawn = (abs(x) < np.inf) & (abs(y) < np.inf)

    figure, (axes,) = style.panels(size=(4.4, 3.6))
    colours = np.full(x.shape, style.BLUE)
    if (key := _colour_key(drawn, by)) is not None:
        labels = list(dict.fromkeys(key.to_numpy().tolist()))
        every = whole[key.name].to_numpy().tolist()
        for label, colour in zip(labels, cubes.colours_among(key.name, labels, every), strict=True):
            members = drawn & (key == label)
            colours[members.to_numpy()] = colour
            if members.any():
                axes.plot([], [], "o", color=colour, label=style.literal(cubes.value_label(label)))
        style.legend(axes, title=cubes.axis_label(key))
    # In the cube's order, the last colour would cover the others.
    order = np.random.default_rng(0).permutation(np.flatnonzero(drawn.to_numpy()))
    style.dots(axes, x.to_numpy().flat[order], y.to_numpy().flat[order], c=colours.flat[order])
    for name, values in (("x", x), ("y", y)):
        axes.set(**{f"{name}label": cubes.axis_label(values)})
        if options.is_log(name, values.to_numpy().flat[order]):
            style.log_scale(axes, name)
    cells = int(drawn.any([dim for dim in drawn.dims if dim not in dims]).sum())
    style.note(figure, f"n = {order.size:,} points, from {cells:,} cells.")
    if (sampled := part["status"].size) < (total := chosen["status"].size):
        style.note(figure, f"Only {sampled:,} of the {total:,} cells were read.")
    return options.finished(figure, [axes])


def _colour_key(drawn: xr.DataArray, by: Sequence[str]) -> xr.DataArray | None:
    """What the colours show: the name in `by`, or else the last dimension with a few values."""
    few = [
        name
        for name, values in drawn.coords.items()
        if values.ndim == 1 and len(np.unique(values)) <= len(style.PALETTE) and name != "replicate"
    ]
    if by and (len(by) > 1 or by[0] not in few):
        raise InputError(
            f"In a scatter, --by colours by one axis of up to {len(style.PALETTE)} values. "
            + (f"Choose from: {', '.join(map(str, few))}." if few else "Narrow one with --sel.")
        )
    keys = by or [str(dim) for dim in drawn.dims if dim in few and drawn.sizes[dim] > 1]
    return drawn[keys[-1]] if keys else None
