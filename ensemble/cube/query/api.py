"""Statistics of a cube's outputs, over its replicates or over groups of cells."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.campaign.conditions import Condition, parse_where
from ensemble.cube.labelled import AnyArray, AnyDataset, Cube, Dataset, stored_cube
from ensemble.cube.query.answer import assemble, caveat, completeness, tail_warning
from ensemble.cube.query.grouping import Filter, Grouping, Key, joint_key, make_key
from ensemble.cube.query.kinds import counted_output, in_real_parts, shares
from ensemble.cube.query.scan import Scan
from ensemble.cube.query.selection import compact, label_array, names, select, setting, short_axes
from ensemble.cube.query.statistics import compute_statistics, parse_statistics
from ensemble.cube.query.terms import BY, VARIABLES, Term, checked, parse_terms, with_terms
from ensemble.errors import InputError, suggestion

if TYPE_CHECKING:
    import xarray as xr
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
    """Compute statistics of outputs over a cube's finished cells, in little memory.

    Parameters
    ----------
    cube : path or xarray.Dataset
        A cube's folder, or the dataset that `open_cube` gives.
    *variables : str
        The outputs to summarise, or expressions such as "mass / richness as share". NaN is left
        out. An output's own dimensions, such as species, are kept. A complex output `z` is
        summarised as `z_real` and `z_imag`. For an output with categories, the answer is the count
        and the share of each, whatever `stat` says.
    sel : mapping, optional
        For any axis, output dimension or parameter, what to keep: a value, a list of values, or a
        `slice`, which includes both ends.
    where : str or list of str, optional
        Conditions that cells must meet, such as "richness >= 5".
    by : str or list of str, optional
        Axes, parameters, outputs or expressions to group by, or bins of one: "bins(mass, 10)" or
        "bins(mass, [0, 1, 5])". All other axes are pooled. By default only replicates are pooled.
    stat : str or list of str, default "mean"
        Any of mean, std, sem, min, max, median, count, and percentiles such as q05 or q97.5.
    client : distributed.Client, optional
        A Dask cluster whose workers can read the cube. By default a few local threads are used.

    Returns
    -------
    xarray.Dataset
        A dataset in memory, with a dimension for each axis that is not pooled or each name in `by`.
        If that would make over ten million rows, the combinations of `by` that occur lie along one
        dimension, `group`. Bins of `x` are labelled by their middles, beside `x_low` and `x_high`.

        - `<output>_<stat>`: each statistic of each output, in the output's units.
        - `count`: how many values they come from. If outputs differ in that, it is the largest.

        The attributes `total`, `done`, `failed`, `skipped` and `pending` count the selected cells.
        `warning`, which is also logged, names outputs whose variance a few cells dominate.

    Examples
    --------
    >>> import ensemble
    >>> @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    >>> campaign = ensemble.Campaign(draw, sweep={"mean": [0, 10]}, replicates=50, seed=1)
    >>> cube = ensemble.run(campaign, "draws.zarr", workers=0, block=50)
    >>> answer = ensemble.query("draws.zarr", "height", stat=["mean", "sem"], where="height > 5")
    >>> list(answer)
    ['height_mean', 'height_sem', 'count']
    >>> answer["count"].values.tolist()
    [0, 50]
    """
    from ensemble.cube.dataset import as_xarray

    answer = answer_query(
        queried(cube, on_cluster=client is not None),
        given_variables(variables),
        sel=sel,
        where=listed(where),
        by=listed(by),
        statistics=parse_statistics(stat),
        client=client,
    )
    if answer.attrs["pending"] or answer.attrs["failed"]:
        log.warning("This answer is partial: %s.", completeness(answer.attrs))
    if answer.attrs["warning"]:
        log.warning(answer.attrs["warning"])
    return as_xarray(answer)


def queried(cube: xr.Dataset | str | os.PathLike[str], *, on_cluster: bool) -> Any:
    """The cube in the form that is quickest to read, which is Dask's only on a cluster."""
    return (
        stored_cube(cube)
        if isinstance(cube, str | os.PathLike) and not on_cluster
        else as_cube(cube)
    )


def as_cube(cube: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """The cube at a path, or the given one with any dimension that `.sel` dropped put back."""
    import xarray as xr

    from ensemble.cube.dataset import open_cube

    if isinstance(cube, str | os.PathLike):
        return open_cube(cube)
    if not isinstance(cube, xr.Dataset) or "status" not in cube.data_vars:
        raise InputError(
            "This needs a cube's path, or a dataset from ensemble.open_cube that still has its "
            '"status", which tells the finished cells.'
        )
    return cube if "replicate" in cube.dims else cube.expand_dims("replicate")


def outputs(cube: AnyDataset) -> list[str]:
    """The variables that have a value for each cell, be they stored or derived."""
    cells = set(cube["status"].dims)
    return [
        str(name) for name in cube.data_vars if name != "status" and cells <= set(cube[name].dims)
    ]


def answer_query(
    cube: AnyDataset,
    variables: Sequence[str],
    *,
    statistics: Sequence[str],
    sel: Mapping[str, Any] | None = None,
    where: Sequence[str] = (),
    by: Sequence[str] = (),
    client: Client | None = None,
) -> Dataset:
    """`query`, on arguments in their plain forms, and without a word about missing cells."""
    terms, sel = parse_terms(listed(by), BY, names(cube)), dict(sel or {})
    cube, variables = with_variables(cube, listed(variables), terms)
    bins = {term.name: term.bins for term in terms if term.bins}
    for name in bins:
        _check_binned(cube, name)
    cube, by = in_real_parts(cube, [term.name for term in terms])
    counted = counted_output(cube, variables)
    in_cube = short_axes(cube)
    cube, conditions = narrowed(cube, sel, where)

    named = [*by, *(name for condition in conditions for name in condition.names)]
    used = {name: cube[name] if name in cube.data_vars else setting(cube, name) for name in named}
    for variable in variables:
        check_dimensions(cube[variable], used)
    cells = [str(dim) for dim in cube["status"].dims]
    read = [name for name in listed([*variables, *used, "status"]) if name in cube.data_vars]
    scan = Scan(cube[read], cells, client)
    settings = {name: values for name, values in used.items() if name not in read}
    chosen = Filter(
        conditions, {name: scan.lay_out(label_array(v), v.dims) for name, v in settings.items()}
    )

    # Grouping by an output that has inner dimensions pools them, as it does the axes.
    pooled = {*cells, *(dim for name in by for dim in used[name].dims)}
    kept = by or [dim for dim in cells if dim != "replicate"]
    if counted:
        kept, statistics = listed([*kept, counted]), ["count"]
    inner = [dim for dim in scan.dims if dim not in pooled]
    keys = [make_key(scan, name, chosen, bins.get(name)) for name in [*kept, *inner]]
    joined = [key for key in keys if key.name in by and key.name != counted]
    if len(joined) > 1 and math.prod(len(key.labels) for key in keys) > MOST_ROWS:
        others = [key for key in keys if key not in joined]
        keys = [joint_key(scan, joined, chosen, MOST_ROWS), *others]
        kept = [keys[0].name, *kept]
    _check_size(keys)
    groupings = [
        Grouping(name, [key for key in keys if key.name in (*kept, *cube[name].dims)], chosen)
        for name in variables
    ]
    results = compute_statistics(scan, groupings, statistics)
    if counted:
        results[counted], statistics = (
            shares(results[counted]["count"], counted),
            ["count", "share"],
        )
    asked = {"variables": variables, "sel": sel, "where": where, "by": by, "stat": statistics}
    answer = assemble(scan, keys, results, statistics)
    answer.attrs.update(
        query=json.dumps(asked, default=str),
        warning=tail_warning(results),
        note=caveat(scan, results, filtered=bool(conditions), binned=bool(bins)),
    )
    answer.encoding["labels"] = in_cube  # So that a plot's colours do not depend on `sel`.
    return answer


def listed(given: str | Iterable[str] | None) -> list[str]:
    if isinstance(given, str):
        return [given]
    return [] if given is None else list(dict.fromkeys(given))


def given_variables(arguments: Iterable[str | Iterable[str]]) -> list[str]:
    return [text for given in arguments for text in listed(given)]


def with_variables(
    cube: Cube, texts: Iterable[str], by: Sequence[Term] = ()
) -> tuple[Cube, list[str]]:
    """The cube with what these texts and groups compute, and the names of the texts' variables."""
    terms = parse_terms(texts, VARIABLES, names(cube))
    cube, variables = with_terms(cube, [*terms, *by]), [term.name for term in terms]
    _check_variables(cube, variables)
    return in_real_parts(cube, variables)


def narrowed(
    cube: Cube, sel: Mapping[str, Any], where: Iterable[str], *, status: bool = False
) -> tuple[Cube, list[Condition]]:
    """The part of the cube that must be read, and the conditions left to test in it."""
    conditions = [condition for text in where for condition in parse_where(text)]
    conditions = [checked(cube, condition, status=status) for condition in conditions]
    return _apply_to_axes(select(cube, sel), conditions)


def _check_binned(cube: AnyDataset, name: str) -> None:
    values = cube[name] if name in cube.data_vars else setting(cube, name)
    if values.dtype.kind not in "biuf":
        raise InputError(f'--by: bins need real numbers, and "{name}" does not hold them.')


def _check_variables(cube: AnyDataset, variables: Sequence[str]) -> None:
    known = outputs(cube)
    if not variables:
        raise InputError(f"Name an output. The cube has: {', '.join(known)}.")
    for name in variables:
        if name not in known:
            advice = (
                "Use it with --by or --sel." if name in names(cube) else suggestion(name, known)
            )
            raise InputError(f'The cube has no output "{name}". {advice}')


def _apply_to_axes(cube: Cube, conditions: Sequence[Condition]) -> tuple[Cube, list[Condition]]:
    """Turn each condition on one axis into a selection, so that other chunks are never read."""
    remaining = []
    for condition in conditions:
        settings = {
            name: setting(cube, name) for name in condition.names if name not in cube.data_vars
        }
        dims = {dim for values in settings.values() for dim in values.dims}
        if len(dims) == 1 and set(settings) == set(condition.names):
            holds = condition.holds(
                {name: label_array(values) for name, values in settings.items()}
            )
            cube = cube.isel({dims.pop(): compact(np.flatnonzero(holds))})
        else:
            remaining.append(condition)
    return cube, remaining


def check_dimensions(variable: AnyArray, used: Mapping[str, AnyArray]) -> None:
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
