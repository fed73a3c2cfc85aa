"""Choosing part of a cube by the values of its axes and parameters."""

from __future__ import annotations

import csv
import json
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ensemble.arrays import IntArray
from ensemble.campaign.grid import coordinate
from ensemble.cube.labelled import AnyArray, AnyDataset, Array, Cube, listed_out
from ensemble.errors import InputError, suggestion

Positions = slice | IntArray
Labels = range | np.ndarray
"""A hundred million replicates stay a range, and are never listed."""
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}


def parse_selection(arguments: Iterable[str]) -> dict[str, list[str]]:
    """The texts that `NAME=VALUE` arguments give each name. Only its axis can read them."""
    selection: dict[str, list[str]] = {}
    for argument in arguments:
        name, equals, text = argument.partition("=")
        if not equals or not name.strip():
            raise InputError(
                f'--sel "{argument}" is not NAME=VALUE. Write pool_size=20, a list as '
                "pool_size=5,20, or a range as pool_size=5:20."
            )
        selection.setdefault(name.strip(), []).append(text)
    return selection


def select(cube: Cube, selection: Mapping[str, Any]) -> Cube:
    """The part of `cube` where every name has a wanted value. No dimension is dropped."""
    for name, wanted in selection.items():
        if name in cube.data_vars:
            raise InputError(f'"{name}" is an output, which --sel cannot use. Use --where.')
        values = setting(cube, name)
        found = positions(name, labels_of(values), wanted)
        if values.ndim:
            cube = cube.isel({values.dims[0]: found})
    return cube


def setting(cube: AnyDataset, name: str) -> AnyArray:
    """The values of an axis, an inner dimension or a parameter. A fixed one has no dimension."""
    if name in cube.coords or name in cube.dims:
        return cube[name]
    fixed = json.loads(cube.attrs.get("parameters", "{}"))
    if name not in fixed:
        raise InputError(
            f'The cube has no axis, parameter or output "{name}". {suggestion(name, names(cube))}'
        )
    return Array((), np.array(coordinate([fixed[name]])[0]), name=name)


def names(cube: AnyDataset) -> list[str]:
    """Every name that a query can use."""
    fixed = json.loads(cube.attrs.get("parameters", "{}"))
    found = dict.fromkeys(map(str, [*cube.dims, *cube.coords, *cube.data_vars, *fixed]))
    return [name for name in found if name != "status"]


def short_axes(cube: AnyDataset) -> dict[str, list[Any]]:
    """Every value of each coordinate that has no more than a legend could show."""
    short = (name for name, values in cube.coords.items() if values.ndim == 1 and values.size < 100)
    return {str(name): cube[name].to_numpy().tolist() for name in short}


def labels_of(values: AnyArray) -> Labels:
    """A setting's values as numbers, booleans or NumPy's fixed-width text."""
    if isinstance(values, Array):
        if isinstance(values.data, range):
            return values.data
    elif values.name in values.indexes and hasattr(index := values.indexes[values.name], "step"):
        return range(index.start, index.stop, index.step)
    array = np.atleast_1d(values.to_numpy())
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    return array if array.dtype.kind in "biuf" else array.astype(str)


def label_array(values: AnyArray) -> np.ndarray:
    return listed_out(labels_of(values))


def positions(name: str, labels: Labels, wanted: Any) -> Positions:
    """Where `labels` has a wanted value, in the labels' order. Every wanted value must be there.

    `wanted` is a value, a `slice` that includes both ends, text such as "5,20" or "5:20", or a
    list of these.
    """
    if isinstance(wanted, str):
        items = _split(wanted, labels)
        if len(items) == 1:
            return _find_text(name, labels, items[0])
        found = [_find_text(name, labels, item) for item in items]
    elif isinstance(wanted, slice):
        return _find_range(name, labels, wanted)
    elif np.iterable(wanted):
        found = [positions(name, labels, item) for item in wanted]
    else:
        return _find_text(name, labels, str(np.asarray(wanted).item()))
    if not found:
        raise InputError(f'The selection gives "{name}" no value. {suggestion("", labels[:99])}')
    if len(found) == 1:
        return found[0]
    parts = [np.arange(p.start, p.stop) if isinstance(p, slice) else p for p in found]
    return compact(np.unique(np.concatenate(parts)))


def compact(found: IntArray) -> Positions:
    """Rising positions as a slice where they can be, which copies nothing."""
    if not len(found):
        return slice(0, 0)
    return slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found


def _kind(labels: Labels) -> str:
    return "i" if isinstance(labels, range) else labels.dtype.kind


def _is_number(labels: Labels) -> bool:
    return _kind(labels) in "iuf"


def _split(text: str, labels: Labels) -> list[str]:
    """A whole label is never split. In a list, a label with a comma goes in double quotes."""
    if not _is_number(labels) and text in labels:
        return [text]
    return next(csv.reader([text.replace("\n", " ")], skipinitialspace=True)) or [""]


def _find_text(name: str, labels: Labels, text: str) -> Positions:
    if _kind(labels) == "b":
        found = np.flatnonzero(labels == _BOOLEANS.get(text.strip().lower()))
    elif not _is_number(labels):
        found = np.flatnonzero(labels == (text if text in labels else text.strip()))
    elif ":" in text:
        low, _, high = text.partition(":")
        ends = [_number(name, end) if end.strip() else None for end in (low, high)]
        return _find_range(name, labels, slice(*ends))
    else:
        return _find_number(name, labels, _number(name, text))
    if not len(found):
        advice = suggestion(text, dict.fromkeys(labels))
        raise InputError(f'"{name}" has no value "{text}". {advice}')
    return compact(found)


def _number(name: str, text: str) -> float:
    try:
        number = int(text) if re.fullmatch(r"\s*[+-]?\d{1,30}\s*", text) else float(text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(
            f'"{name}" holds numbers, and "{text}" is not one. Write a value as {name}=2, a list '
            f"as {name}=2,5, or a range as {name}=2:5."
        )
    return number


def _find_number(name: str, labels: Labels, number: float) -> Positions:
    number = _snap(labels, number)
    found = _between(labels, number, number)
    if _is_empty(found):
        with np.errstate(invalid="ignore"):
            distance = abs(listed_out(labels) - float(number))
        nearest = labels[np.argmin(np.nan_to_num(distance, nan=np.inf))]
        raise InputError(
            f'"{name}" has no value {number}. The nearest is {nearest}; {_extent(labels)}.'
        )
    return found


def _find_range(name: str, labels: Labels, ends: slice) -> Positions:
    if not _is_number(labels) or ends.step is not None:
        raise InputError(f'A range of "{name}" needs an axis of numbers, and no step. Give a list.')
    low = -math.inf if ends.start is None else _snap(labels, ends.start)
    high = math.inf if ends.stop is None else _snap(labels, ends.stop)
    if _is_empty(found := _between(labels, low, high)):
        raise InputError(f'"{name}" has no value from {low} to {high}; {_extent(labels)}.')
    return found


def _between(labels: Labels, low: float, high: float) -> Positions:
    if isinstance(labels, range) and labels.step > 0:
        return slice(bisect_left(labels, low), bisect_right(labels, high))
    values = listed_out(labels)
    if any(2**53 <= abs(end) < math.inf for end in (low, high)):
        values = values.astype(object)  # NumPy would round an integer to compare it with a float.
    with np.errstate(invalid="ignore"):
        return compact(np.flatnonzero((values >= low) & (values <= high)))


def _is_empty(found: Positions) -> bool:
    return isinstance(found, slice) and found.start >= found.stop


def _snap(labels: Labels, number: float) -> float:
    """The label that `number` stands for: itself, or the only one equal to a table's six digits."""
    if isinstance(labels, range) or labels.dtype.kind != "f" or number in labels:
        return number
    near = np.unique(labels[np.isclose(labels, float(number), rtol=1e-5, atol=0)]).tolist()
    same = [label for label in near if math.isclose(label, number, rel_tol=1e-11)]
    same = same or [label for label in near if float(f"{label:.6g}") == number]
    return same[0] if len(same) == 1 else number


def _extent(labels: Labels) -> str:
    ends = [labels[0], labels[-1]] if isinstance(labels, range) else labels
    low, high = np.fmin.reduce(ends), np.fmax.reduce(ends)
    return f"it is always {low}" if low == high else f"its values go from {low} to {high}"
