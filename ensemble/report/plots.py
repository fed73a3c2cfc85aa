"""A figure for any query's answer: lines with error bands, or heat maps."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ensemble.errors import InputError
from ensemble.report import style
from ensemble.report.arrangement import Panel, arrange, is_number
from ensemble.report.cubes import axis_label, value_label

_LONGEST_TICK = 24


def plot(answer: xr.Dataset) -> Figure:
    """Draw what `query` returned.

    A mean is shaded by its `sem` or `std`, and a median by the outermost percentiles or `min` and
    `max`, if the answer has them. The longest dimension runs along the bottom. The next gives a
    line for each value, or a heat map if it has over seven. Any others give panels.
    """
    if not isinstance(answer, xr.Dataset) or "query" not in answer.attrs:
        raise InputError("plot draws what ensemble.query returns. For a cube, use figures.")
    shown, total = arrange(answer)
    figure, grid = style.panels(len(shown))
    for axes, panel in zip(grid, shown, strict=True):
        (_draw_map if panel.is_map else _draw_lines)(axes, panel)
        title = panel.title.replace(", ", "\n") if len(panel.title) > 45 else panel.title
        axes.set_title(title, fontsize=9)
    if total > len(shown):
        figure.suptitle(f"{len(shown)} of {total:,} panels", fontsize=9, color=style.GREY)
    return figure


def _draw_lines(axes: Axes, panel: Panel) -> None:
    values = panel.values
    along = values[panel.x] if panel.x else xr.DataArray([""], name="")
    x = along.to_numpy() if is_number(along) else np.arange(along.size)
    lines = values[panel.across] if panel.across else xr.DataArray([""], name="")
    colours = style.colours(lines.size, ordered=is_number(lines) and lines.size > 3)
    for i, label in enumerate(map(_tick, lines.to_numpy().tolist())):
        line = values.isel({panel.across: i}) if panel.across else values
        centre, low, high = line.to_numpy().reshape(3, -1)
        if is_number(along) and along.dims != ("sample",):
            style.band(axes, x, centre, low, high, color=colours[i], label=label)
            continue
        # Labels and samples have no order that a line could follow.
        at = x if is_number(along) else x + 0.4 * ((i + 0.5) / lines.size - 0.5)
        axes.vlines(at, low, high, color=colours[i], linewidth=1, alpha=0.6)
        axes.plot(at, centre, "o", color=colours[i], label=label, ms=4 if len(x) < 50 else 2)
    _scale_x(axes, along)
    drawn = values[0].to_numpy()
    drawn = drawn[np.isfinite(drawn)]
    if not drawn.size:
        axes.text(0.5, 0.5, "no values", ha="center", color=style.GREY, transform=axes.transAxes)
    elif 0 < drawn.min() < drawn.max() / 1000:
        axes.set_yscale("log")
    axes.set(xlabel=axis_label(along), ylabel=panel.label + panel.band)
    style.legend(axes, title=axis_label(lines))


def _scale_x(axes: Axes, along: xr.DataArray) -> None:
    if not is_number(along):
        _name_ticks(axes.xaxis, along)
        axes.set_xlim(-0.6, along.size - 0.4)
    elif _is_geometric(np.unique(along)):
        axes.set_xscale("log")
    elif along.dtype.kind in "iu":
        ticks = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        axes.xaxis.set_major_locator(ticks)


def _is_geometric(x: np.ndarray) -> bool:
    """Whether rising values span much, and are spaced more evenly on a logarithmic axis."""
    if len(x) < 3 or not np.isfinite(x).all() or x[0] <= 0 or x[-1] < 20 * x[0]:
        return False
    linear, logarithmic = np.diff(x), np.diff(np.log(x))
    return bool(logarithmic.max() / logarithmic.sum() < linear.max() / linear.sum())


def _draw_map(axes: Axes, panel: Panel) -> None:
    centre = panel.values[0].transpose(panel.across, panel.x)
    image = axes.imshow(
        centre, origin="lower", aspect="auto", cmap=style.COLORMAP, interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes, label=panel.label)
    for axis, name in ((axes.xaxis, panel.x), (axes.yaxis, panel.across)):
        _name_ticks(axis, centre[name])
        axis.set_label_text(axis_label(centre[name]))


def _name_ticks(axis: Axis, labels: xr.DataArray) -> None:
    """Label the positions 0, 1, 2… with as many values as can be read."""
    step = -(-labels.size // (6 if is_number(labels) else 18))
    texts = [_tick(label) for label in labels.to_numpy()[::step].tolist()]
    axis.set_ticks(range(0, labels.size, step), texts)
    if isinstance(axis, XAxis) and len(texts) * max(map(len, texts)) > 32:
        axis.set_tick_params(labelrotation=90, labelsize=8)


def _tick(value: object) -> str:
    text, half = value_label(value), _LONGEST_TICK // 2
    return style.literal(text if len(text) <= _LONGEST_TICK else f"{text[:half]}…{text[-half:]}")
