"""A cube as a lazy xarray Dataset."""

import os
import uuid
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from ensemble.campaign.file.rounding import rounded
from ensemble.cube.labelled import Array, Dataset, OnDisk, stored_cube


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a cube, finished or not. Values are read from disk only when they are used.

    Parameters
    ----------
    path : path
        The cube's folder.

    Returns
    -------
    xarray.Dataset
        A variable for each of the job's outputs. Its dimensions are the campaign's axes, then
        `replicate`, then any of its own. Numeric axes are in ascending order. Cells that are not
        done are NaN, and the variable `status` tells why: 0 pending, 1 done, 2 failed, 3 skipped.
        An output with categories holds their labels. A swept value selects its own cells, as in
        `cube.sel(growth=1/3)`, although the cube holds it to 12 digits.
        Open a running cube again to see the cells finished since.

    Raises
    ------
    InputError
        If the folder is not a cube.
    DamageError
        Later, when a value is read from a chunk that is missing or damaged.

    Examples
    --------
    >>> import ensemble
    >>> @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    >>> campaign = ensemble.Campaign(draw, sweep={"mean": [0, 10]}, replicates=50, seed=1)
    >>> _ = ensemble.run(campaign, "draws.zarr", workers=0, block=50)
    >>> cube = ensemble.open_cube("draws.zarr")
    >>> list(cube), cube["height"].dims
    (['height', 'status'], ('mean', 'replicate'))
    """
    return as_xarray(stored_cube(path))


def as_xarray(dataset: Dataset) -> xr.Dataset:
    """A stored cube, which stays on disk, or a query's answer."""
    variables = {
        name: (
            array.dims,
            _lazy(array.data) if isinstance(array.data, OnDisk) else array.data,
            array.attrs,
        )
        for name, array in dataset.data_vars.items()
    }
    coords = {name: _coordinate(array) for name, array in dataset.coords.items()}
    converted = xr.Dataset(variables, coords, dataset.attrs)
    converted.encoding.update(dataset.encoding)
    return converted


def _lazy(values: OnDisk) -> dask.array.Array:
    return dask.array.from_array(
        values,
        chunks=values.chunks,
        name=f"{values.name}-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * values.ndim, values.dtype),
    )


def _coordinate(array: Array) -> Any:
    if isinstance(array.data, range):
        return pd.RangeIndex(array.data, name=array.name)
    labels = _selectable(array.data) if array.dims == (array.name,) else array.data
    return array.dims, labels, array.attrs


def _selectable(labels: np.ndarray) -> np.ndarray | pd.Index:
    """A dimension's labels, such that `.sel` finds each by the value that was swept."""
    return SweptIndex._simple_new(labels) if labels.dtype == np.float64 else labels


class SweptIndex(pd.Index):
    """Floats, in which one that is not there stands for the only one with the same 12 digits.

    It is an index of pandas rather than of xarray, which would not align it with a plain one.
    """

    def _label(self, key: Any) -> Any:
        if self.dtype != np.float64 or not isinstance(key, float) or key in self._engine:
            return key
        if (near := rounded(float(key))) in self._engine:
            return near
        close = self.to_numpy()[np.isclose(self.to_numpy(), key, rtol=1e-11, atol=0)].tolist()
        same = [label for label in close if rounded(label) == near]
        return same[0] if len(same) == 1 else key

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._label(key))

    def get_indexer(self, target: Any, method: Any = None, *args: Any, **options: Any) -> Any:
        found = super().get_indexer(target, method, *args, **options)
        if method is None and (absent := np.flatnonzero(found < 0)).size:
            keys = np.asarray(target)[absent].tolist()
            found[absent] = super().get_indexer([self._label(key) for key in keys])
        return found
