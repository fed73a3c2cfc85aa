"""Statistics of a cube's outputs, over its replicates or over groups of cells."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ensemble.cube.dataset import open_cube
from ensemble.cube.grouping import Filter, Grouping, Key, make_key, plain
from ensemble.cube.scan import STATES, Scan
from ensemble.cube.selection import compact, names, select, setting
from ensemble.cube.statistics import compute_statistics, parse_statistics
from ensemble.cube.where import Condition, parse_where
from ensemble.errors import InputError, suggestion

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

MOST_ROWS = 10_000_000


def query(
    cube: xr.Dataset | str | os.PathLike[str],
    *variables: str | Iterable[str],
    sel: Mapping[str, Any] | None = None,
    where: str | Iterable[str] = (),
    by: str | Iterable[str] = (),
    stat: str | Iterable[str] = "mean",
    client: Client | None = None,
) -> xr.Dataset:
    """Statistics of outputs over the finished cells, reading only the chunks that they need.

    Args:
        cube: A cube's path, or the dataset that `open_cube` gives.
        variables: The outputs to summarise. Their inner dimensions stay, and NaN is left out.
        sel: For each axis, inner dimension or parameter: a value, a list, or a `slice` that
            includes both ends.
        where: One or more conditions that cells must meet, such as "richness >= 5".
        by: Axes, parameters or outputs to group by, pooling all other axes. Without it, only
            replicates are pooled.
        stat: Any of mean, std, sem, min, max, median, count, and percentiles such as q05.
        client: A Dask client whose workers can read the cube. Without it, a few threads do.

    Returns:
        A dataset in memory, with a dimension for each kept name, the variables `<output>_<stat>`,
        and `count`, the number of values behind them: the largest, if outputs differ in it. The
        attributes `total`, `done`, `failed`, `skipped` and `pending` count the selected cells.
    """
    answer = answer_query(
        as_cube(cube),
        [name for given in variables for name in _listed(given)],
        sel=sel,
        where=_listed(where),
        by=_listed(by),
        statistics=parse_statistics(stat),
        client=client,
    )
    if answer.attrs["pending"] or answer.attrs["failed"]:
        log.warning("This answer is partial: %s.", completeness(answer.attrs))
    return answer


def as_cube(cube: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """The cube at a path, or the given one with any dimension that `.sel` dropped put back."""
    if isinstance(cube, str | os.PathLike):
        return open_cube(cube)
    if not isinstance(cube, xr.Dataset) or "status" not in cube.data_vars:
        raise InputError(
            "This needs a cube's path, or a dataset from ensemble.open_cube that still has its "
            '"status", which tells the finished cells.'
        )
    return cube if "replicate" in cube.dims else cube.expand_dims("replicate")


def outputs(cube: xr.Dataset) -> list[str]:
    return [str(name) for name in cube.data_vars if name != "status"]


def completeness(cells: Mapping[Any, Any], noun: str = "cells") -> str:
    """Such as "150 of 200 cells are done, 2 failed, 48 pending"."""
    if cells["done"] == cells["total"] > 1:
        return f"all {cells['total']:,} {noun} are done"
    rest = [
        f"{cells[state]:,} {state}" for state in ("failed", "skipped", "pending") if cells[state]
    ]
    return ", ".join([f"{cells['done']:,} of {cells['total']:,} {noun} are done", *rest])


def answer_query(
    cube: xr.Dataset,
    variables: Sequence[str],
    *,
    statistics: Sequence[str],
    sel: Mapping[str, Any] | None = None,
    where: Sequence[str] = (),
    by: Sequence[str] = (),
    client: Client | None = None,
) -> xr.Dataset:
    """`query`, on arguments in their plain forms, and without a word about missing cells."""
    variables, by, sel = _listed(variables), _listed(by), dict(sel or {})
    _check_variables(cube, variables)
    conditions = [condition for text in where for condition in parse_where(text)]
    cube, conditions = _apply_to_axes(select(cube, sel), conditions)
    named = dict.fromkeys([*by, *(name for condition in conditions for name in condition.names)])
    cells = [str(dim) for dim in cube["status"].dims]
    settings = {name: setting(cube, name) for name in named if name not in cube.data_vars}
    used = {name: settings.get(name, cube.get(name)) for name in named}
    for variable in variables:
        _check_dimensions(cube[variable], used)
    read = [*variables, *(name for name in named if name not in settings), "status"]
    scan = Scan(cube[list(dict.fromkeys(read))], cells, client)
    laid_out = {name: scan.lay_out(plain(values), values.dims) for name, values in settings.items()}
    chosen = Filter(conditions, laid_out)

    # Grouping by an output that has inner dimensions pools them, as it does the axes.
    pooled = {*cells, *(dim for name in by for dim in used[name].dims)}
    kept = list(by) or [dim for dim in cells if dim != "replicate"]
    inner = [dim for dim in scan.dims if dim not in pooled]
    keys = {name: make_key(scan, name, chosen) for name in [*kept, *inner]}
    _check_size(keys.values())
    groupings = [
        Grouping(name, [keys[key] for key in keys if key in kept or key in cube[name].dims], chosen)
        for name in variables
    ]
    found = compute_statistics(scan, groupings, statistics)
    answer = _assemble(cube, list(keys.values()), groupings, found, statistics)
    description = {"variables": variables, "sel": sel, "where": where, "by": by, "stat": statistics}
    answer.attrs = {
        name: cube.attrs[name] for name in ("job", "seed", "parameters") if name in cube.attrs
    }
    answer.attrs["note"] = _note(scan, groupings, found)
    answer.attrs["query"] = json.dumps(description, default=str)
    answer.attrs |= {"total": sum(scan.tally.values())} | {
        name: scan.tally[name] for name in STATES
    }
    return answer


def _listed(given: str | Iterable[str] | None) -> list[str]:
    return (
        [given] if isinstance(given, str) else list(dict.fromkeys(() if given is None else given))
    )


def _check_variables(cube: xr.Dataset, variables: Sequence[str]) -> None:
    if not variables:
        raise InputError(f"Name an output to query. The cube has: {', '.join(outputs(cube))}.")
    for name in variables:
        if name not in outputs(cube):
            advice = (
                "Use it with --by or --sel."
                if name in names(cube)
                else suggestion(name, outputs(cube))
            )
            raise InputError(f'The cube has no output "{name}". {advice}')


def _apply_to_axes(
    cube: xr.Dataset, conditions: Sequence[Condition]
) -> tuple[xr.Dataset, list[Condition]]:
    """Turn each condition on one axis into a selection, so that other chunks are never read."""
    keep: dict[Any, np.ndarray] = {}
    remaining = []
    for condition in conditions:
        for name in condition.names:
            if name not in [*names(cube), "status"]:
                raise InputError(
                    f'--where: the cube has nothing named "{name}". {suggestion(name, names(cube))} '
                    "Text goes in quotes, and isnan(x) finds NaN."
                )
        settings = [setting(cube, name) for name in condition.names if name not in cube.data_vars]
        values = {str(array.name): plain(array) for array in settings}
        condition.check({name: array for name, array in values.items() if array.dtype.kind == "U"})
        dims = {dim for array in settings for dim in array.dims}
        if len(dims) == 1 and len(settings) == len(condition.names):
            dim = dims.pop()
            keep[dim] = keep.get(dim, True) & condition.holds(values)
        else:
            remaining.append(condition)
    return cube.isel({dim: compact(np.flatnonzero(keep[dim])) for dim in keep}), remaining


def _check_dimensions(variable: xr.DataArray, used: Mapping[str, xr.DataArray]) -> None:
    for name, values in used.items():
        if extra := [dim for dim in values.dims if dim not in variable.dims]:
            raise InputError(
                f'"{name}" has a value for each "{extra[0]}" and "{variable.name}" does not, so it '
                f'cannot choose or group "{variable.name}". Use an output with one value a cell.'
            )


def _check_size(keys: Iterable[Key]) -> None:
    sizes = {key.name: len(key.labels) for key in keys}
    if (rows := math.prod(sizes.values())) > MOST_ROWS:
        factors = " × ".join(f"{size:,} {name}" for name, size in sizes.items())
        raise InputError(
            f"The answer would have {rows:,} rows ({factors}), and the limit is {MOST_ROWS:,}. "
            "Pool axes with --by, or narrow them with --sel."
        )


def _note(
    scan: Scan, groupings: Sequence[Grouping], found: Sequence[Mapping[str, np.ndarray]]
) -> str:
    """What `count` would hide: that nothing matched, or that NaN left an output fewer values."""
    totals = {
        each.variable: int(r["count"].sum()) for each, r in zip(groupings, found, strict=True)
    }
    if not any(totals.values()):
        return "No finished cell matches and has a value."
    # NaN along an inner dimension is mostly padding, which is no news.
    plain_totals = {n: totals[n] for n in totals if scan.data[n].dims == scan.data["status"].dims}
    most = (
        max(plain_totals.values(), default=0)
        if groupings[0].filter.conditions
        else scan.tally["done"]
    )
    fewer = [f"{n:,} count towards {name}" for name, n in plain_totals.items() if n < most]
    return f"NaN is left out: of {most:,} cells, {', '.join(fewer)}." if fewer else ""


def _assemble(
    cube: xr.Dataset,
    keys: Sequence[Key],
    groupings: Sequence[Grouping],
    found: Sequence[Mapping[str, np.ndarray]],
    statistics: Sequence[str],
) -> xr.Dataset:
    columns = {f"{each.variable}_{name}" for each in groupings for name in statistics} | {"count"}
    dims = {key.name: key.name + "_" * (key.name in columns) for key in keys}
    answer = xr.Dataset()
    for key in keys:
        labels = key.labels
        if key.codes is None and np.all((np.rint(labels) == labels) & (abs(labels) < 2**53)):
            labels = labels.astype(np.int64)
        attrs = cube[key.name].attrs if key.name in cube.variables else {}
        answer.coords[dims[key.name]] = (dims[key.name], labels, attrs)
    for name, values in cube.coords.items():
        if (
            values.ndim == 1
            and values.dims[0] in dims
            and name not in {*dims, *columns, *cube.dims}
        ):
            answer.coords[name] = (dims[str(values.dims[0])], plain(values), values.attrs)
    count = xr.Variable(list(dims.values()), np.zeros([len(key.labels) for key in keys], np.int64))
    for grouping, results in zip(groupings, found, strict=True):
        own = [dims[key.name] for key in grouping.keys]
        for name in statistics:
            attrs = cube[grouping.variable].attrs | {"output": grouping.variable, "statistic": name}
            if name == "count":
                attrs.pop("units", None)
            answer[f"{grouping.variable}_{name}"] = (own, results[name], attrs)
        count = np.maximum(count, xr.Variable(own, results["count"]))
    answer["count"] = count
    return answer
