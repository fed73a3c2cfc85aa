"""The statistics that a query can ask for, and the passes that find them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ensemble.cube import tails
from ensemble.cube.labelled import Array
from ensemble.cube.query.grouping import Grouping
from ensemble.cube.query.moments import Moments, merge, summarise
from ensemble.cube.query.quantiles import (
    Values,
    draw,
    join,
    narrowed_quantiles,
    sampled_share,
    sortable_stacks,
    sorted_quantiles,
)
from ensemble.cube.query.scan import Piece, Scan
from ensemble.errors import InputError

_NEEDS = {
    "mean": tails.MOMENTS,
    "std": tails.MOMENTS,
    "sem": tails.MOMENTS,
    "min": ("min",),
    "max": ("max",),
    "count": (),
}


def parse_statistics(statistics: str | Iterable[str]) -> list[str]:
    """The distinct statistics in text such as "mean,sem", or in several such texts."""
    text = statistics if isinstance(statistics, str) else ",".join(statistics)
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in _NEEDS and quantile_level(name) is None:
            raise InputError(
                f'There is no statistic "{name}". Choose from: {", ".join(_NEEDS)}, median, and '
                "percentiles from q0 to q100, such as q05 or q97.5."
            )
    return names


def quantile_level(statistic: str) -> float | None:
    """The share of values below a statistic, if it is a quantile."""
    if statistic == "median":
        return 0.5
    # q0.5 and q025 are refused: they would be 0.5% and 25%, and are meant as 50% and 2.5%.
    found = re.fullmatch(r"q(100|\d|\d\d(\.\d+)?|[1-9]\.\d+)", statistic, re.ASCII)
    return float(found[1]) / 100 if found else None


def compute_statistics(
    scan: Scan, groupings: Sequence[Grouping], statistics: Sequence[str]
) -> dict[str, dict[str, Array]]:
    """For each grouping's variable, the statistics and the `count` of all its groups.

    With a mean or a spread comes `dominated`: whether a few cells make most of the variance.
    """
    columns = {column for name in statistics for column in _NEEDS.get(name, ())}
    levels = {name: level for name in statistics if (level := quantile_level(name)) is not None}
    precise = bool({"std", "sem"} & set(statistics))
    stacks = {g.variable: sortable_stacks(scan, g) if levels else None for g in groupings}
    requests = []
    for grouping in groupings:
        if levels and not stacks[grouping.variable]:
            share = sampled_share(scan, grouping) / len(groupings)
            requests.append(_Request(grouping, {*columns, "min", "max"}, precise, share))
        elif columns or not levels:
            requests.append(_Request(grouping, columns, precise))
    first = _first_pass(scan, requests)
    results = {}
    for grouping in groupings:
        if sortable := stacks[grouping.variable]:
            counts, quantiles = sorted_quantiles(scan, grouping, [*levels.values()], sortable)
            moments = first[grouping.variable][0] if columns else counts
        else:
            moments, sample = first[grouping.variable]
            quantiles = narrowed_quantiles(scan, grouping, [*levels.values()], moments, sample)
        found = dict(zip(levels, quantiles, strict=True))
        results[grouping.variable] = _finish(grouping, moments, statistics, found)
    return results


@dataclass(frozen=True)
class _Request:
    """What the first pass is to find of one variable."""

    grouping: Grouping
    columns: set[str]
    precise: bool
    sampled: float = 0.0


def _first_pass(scan: Scan, requests: Sequence[_Request]) -> dict[str, tuple[Moments, Values]]:
    found = [(merge([]), join([]))] * len(requests)
    if scan.blocks and requests:
        reads = [name for request in requests for name in request.grouping.reads]
        found = scan.fold(_summarise, _merge, requests, reads)
    return {request.grouping.variable: each for request, each in zip(requests, found, strict=True)}


def _summarise(requests: Sequence[_Request], piece: Piece) -> list[tuple[Moments, Values]]:
    found = []
    for request in requests:
        rows = request.grouping.rows(piece)
        moments = summarise(rows, request.columns, precise=request.precise)
        found.append((moments, draw(rows, request.sampled, piece)))
    return found


def _merge(parts: list[list[tuple[Moments, Values]]]) -> list[tuple[Moments, Values]]:
    by_variable = (zip(*each, strict=True) for each in zip(*parts, strict=True))
    return [(merge(moments), join(samples)) for moments, samples in by_variable]


def _finish(
    grouping: Grouping, moments: Moments, statistics: Sequence[str], found: dict[str, np.ndarray]
) -> dict[str, Array]:
    count = found["count"] = np.zeros(grouping.size, dtype=np.int64)
    count[moments.groups] = moments.count
    for name in statistics:
        if name in ("std", "sem"):
            freedom = np.where(count > 1, count - 1, np.nan)
            found[name] = moments.spread(freedom if name == "std" else freedom * count)
        elif name not in found:
            found[name] = moments.dense(name, grouping.size)
    if moments.columns.keys() >= set(tails.MOMENTS):
        mean, low, high = (moments.dense(name, grouping.size) for name in ("mean", "min", "max"))
        deviation = moments.spread(np.maximum(count, 1.0))
        found["dominated"] = tails.dominated(count, mean, deviation, low, high, len(moments.groups))
    dims = tuple(key.name for key in grouping.keys)
    return {name: Array(dims, found[name].reshape(grouping.shape)) for name in found}
