"""A query's statistics as a labelled dataset, and the sentences that go with it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ensemble.cube.labelled import AnyDataset, Array, Dataset, spread
from ensemble.cube.query.grouping import Key, whole_if_all_are
from ensemble.cube.query.scan import Scan
from ensemble.cube.query.selection import label_array
from ensemble.units import counted

Statistics = Mapping[str, Mapping[str, Array]]
"""For each output, its statistics and its `count`, along the names of its keys."""
SHOWN = {"column": "always"}
"""Attributes of a coordinate that a table needs, though it is no dimension."""


def assemble(
    scan: Scan, keys: Sequence[Key], results: Statistics, statistics: Sequence[str]
) -> Dataset:
    cube = scan.data
    columns = {}
    for output, found in results.items():
        for name in statistics:
            attrs = cube[output].attrs | {"output": output, "statistic": name}
            if name in ("count", "share"):
                attrs.pop("units", None)
            columns[f"{output}_{name}"] = (found[name].dims, found[name].data, attrs)
    sizes = {key.name: len(key.labels) for key in keys}
    counts = [spread(found["count"], sizes) for found in results.values()]
    columns["count"] = (tuple(sizes), np.max(counts, axis=0), {"long_name": "Number of values"})

    dims = {name: f"{name}_" if name in columns else name for name in sizes}
    coords: dict[str, Any] = {}
    members = {member.name for key in keys for member, _ in key.members()}
    for key in keys:
        for member, places in key.members():
            for name, values, attrs in _coordinates(cube, member):
                if name == member.name:
                    attrs = attrs | SHOWN if key.parts else attrs
                elif name in members and member.edges is None:
                    continue
                while name in columns or name in coords or name in members - {member.name}:
                    name += "_"
                coords[name] = Array((dims[key.name],), values[places], attrs)
    variables = {
        name: Array(tuple(dims[dim] for dim in along), values, attrs)
        for name, (along, values, attrs) in columns.items()
    }
    return Dataset(variables, coords, provenance(scan))


def provenance(scan: Scan) -> dict[str, Any]:
    """What made the cube, and how many of the scan's cells are in each state."""
    attrs = scan.data.attrs
    known = {name: attrs[name] for name in ("job", "seed", "parameters") if name in attrs}
    return known | {"total": sum(scan.tally.values())} | scan.tally


def _coordinates(cube: AnyDataset, key: Key) -> Iterator[tuple[str, np.ndarray, dict[Any, Any]]]:
    """A key's labels, then the edges of its bins or the parameters that it sets."""
    attrs = cube[key.name].attrs if key.name in cube.variables else {}
    if key.edges is not None:
        yield key.name, key.labels, attrs
        yield f"{key.name}_low", key.edges[:-1], attrs | SHOWN
        yield f"{key.name}_high", key.edges[1:], attrs | SHOWN
        return
    yield key.name, whole_if_all_are(key.labels) if key.codes is None else key.labels, attrs
    for name, values in cube.coords.items():
        if values.dims == (key.name,) and name != key.name:
            yield str(name), label_array(values), values.attrs


def completeness(cells: Mapping[Any, Any], noun: str = "cells") -> str:
    """Such as "150 of 200 cells are done, 2 failed, 48 pending"."""
    if cells["done"] == cells["total"] > 1:
        return f"all {cells['total']:,} {noun} are done"
    others = (state for state in ("failed", "skipped", "pending") if cells[state])
    parts = [f"{cells['done']:,} of {cells['total']:,} {noun} are done"]
    return ", ".join(parts + [f"{cells[state]:,} {state}" for state in others])


def caveat(scan: Scan, results: Statistics, *, filtered: bool, binned: bool) -> str:
    """What the one column `count` would hide, or nothing."""
    sizes = {dim: n for found in results.values() for dim, n in found["count"].sizes.items()}
    first, *others = counts = [spread(found["count"], sizes) for found in results.values()]
    if not any(count.any() for count in counts):
        return "No finished cell matches and has a value."
    if any((count != first).any() for count in others):
        return "NaN leaves these outputs different counts. count is the largest; see --stat count."
    # NaN along an inner dimension is mostly padding, which is no news.
    one_a_cell = all(scan.data[name].dims == scan.data["status"].dims for name in results)
    missing = scan.tally["done"] - int(first.sum())
    if one_a_cell and missing and not filtered:
        what = "Values are NaN or outside the bins" if binned else "NaN is left out"
        return f"{what}, in {missing:,} of the cells that are done."
    return ""


def tail_warning(results: Statistics) -> str:
    """The outputs whose means mislead, or nothing."""
    places = [
        f"{name} in {int(rows.data.sum()):,} of "
        + counted(int((found["count"].data > 0).sum()), "row")
        for name, found in results.items()
        if (rows := found.get("dominated")) is not None and rows.data.any()
    ]
    if not places:
        return ""
    return (
        f"A few cells dominate the variance of {', and of '.join(places)}. There the mean, std and "
        "sem are unreliable, and more cells may not settle them. Use --stat median."
    )
