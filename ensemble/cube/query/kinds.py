"""Outputs that are not real numbers: complex ones, and categories."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ensemble.cube.labelled import AnyArray, AnyDataset, Array, Cube, with_computed
from ensemble.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def categories(variable: AnyArray) -> np.ndarray | None:
    """The labels that an output may take, if it holds labels."""
    known = variable.dtype.kind in "OU" and "categories" in variable.attrs
    return np.array(variable.attrs["categories"]) if known else None


def in_real_parts(cube: Cube, names: Sequence[str]) -> tuple[Cube, list[str]]:
    """The cube and the names, with each complex output `z` as `z_real` and `z_imag`."""
    real = []
    for name in names:
        if name not in cube.data_vars or cube[name].dtype.kind != "c":
            real.append(name)
            continue
        for part, words in (("real", "real part"), ("imag", "imaginary part")):
            new = f"{name}_{part}"
            while new in cube.variables and cube[new].attrs.get("part_of") != name:
                new += "_"
            about = {"long_name": f"{cube[name].attrs.get('long_name', name)} ({words})"}
            attrs, dtype = (
                cube[name].attrs | about | {"part_of": name},
                np.finfo(cube[name].dtype).dtype,
            )
            cube = with_computed(cube, new, partial(_part, part), [cube[name]], dtype, attrs)
            real.append(new)
    return cube, real


def _part(part: str, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, getattr(values, part))


def counted_output(cube: AnyDataset, variables: Sequence[str]) -> str | None:
    """The output whose categories a query counts, if it names one."""
    for name in variables:
        if cube[name].dtype.kind in "OU" and categories(cube[name]) is None:
            raise InputError(
                f'"{name}" holds text, and its attribute "categories" does not list it.'
            )
        if categories(cube[name]) is not None:
            if len(variables) > 1:
                raise InputError(
                    f'"{name}" holds categories. Query it alone to count them, or summarise other '
                    f"outputs for each with --by {name}."
                )
            return name
    return None


def shares(count: Array, name: str) -> dict[str, Array]:
    """How many values have each category, and what share they are of those that have any."""
    total = count.data.sum(count.dims.index(name), keepdims=True)
    share = count.data / np.where(total > 0, total, np.nan)
    return {"count": count, "share": Array(count.dims, share)}


def indicators(variable: xr.DataArray, labels: np.ndarray) -> xr.DataArray:
    """1 where an output has each category and 0 where it has another, along a new dimension."""
    import xarray as xr

    name = str(variable.name)
    each = xr.DataArray(labels.astype(object), {name: labels}, [name])
    return (variable.rename(None) == each).where(variable.notnull())
