"""A cube's cells as the rows of a CSV or Parquet file, written a part at a time."""

from __future__ import annotations

import gzip
import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xarray as xr

from ensemble.arrays import BoolArray, IntArray
from ensemble.campaign.conditions import Condition
from ensemble.cube.labelled import laid_out
from ensemble.cube.query.answer import completeness
from ensemble.cube.query.api import (
    as_cube,
    check_dimensions,
    given_variables,
    listed,
    narrowed,
    outputs,
    with_variables,
)
from ensemble.cube.query.export import as_text, check_destination, replacing
from ensemble.cube.query.scan import tiles
from ensemble.cube.query.selection import label_array, setting
from ensemble.cube.query.terms import OF_SETTINGS
from ensemble.cube.storage.layout import DONE, STATES
from ensemble.errors import InputError, listing
from ensemble.progress import Progress

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".csv.gz", ".parquet")

_ROWS_READ, _VALUES_READ = 2**20, 2**22
_ROWS_WRITTEN = 2**17


def export(
    cube: xr.Dataset | str | os.PathLike[str],
    *variables: str | Iterable[str],
    to: str | os.PathLike[str],
    sel: Mapping[str, Any] | None = None,
    where: str | Iterable[str] = (),
    progress: bool = True,
) -> int:
    """Write a table with a row for each cell, in memory that does not grow with the cube.

    The columns are each axis, each parameter that a case or a sample sets, `replicate`, `status`,
    any inner dimensions, and the outputs. A cell that is not done has a row with no results.

    Parameters
    ----------
    cube : path or xarray.Dataset
        A cube, or the dataset that `open_cube` gives.
    *variables : str
        Outputs, or expressions such as "mass / richness as share". By default, every output that
        has one value a cell. An output with inner dimensions, such as species, gives a row for
        each of a cell's values.
    to : path
        The file, whose name ends in .csv, .csv.gz or .parquet. It is replaced whole or not at all.
    sel : mapping, optional
        For any axis, inner dimension or parameter, what to keep, as in `query`.
    where : str or list of str, optional
        Conditions that rows must meet, such as "richness >= 5" or "status == 'done'".
    progress : bool, default True
        Show progress on standard error.

    Returns
    -------
    int
        The number of rows written.

    Examples
    --------
    >>> import ensemble
    >>> from pathlib import Path
    >>> @ensemble.job(outputs={"area": ensemble.Output("Area", units="m2")})
    ... def square(rng, *, side: float = 1.0):
    ...     return {"area": side**2}
    >>> campaign = ensemble.Campaign(square, sweep={"side": [0.5, 3]})
    >>> cube = ensemble.run(campaign, "squares.zarr", workers=0, block=2)
    >>> ensemble.export("squares.zarr", to="squares.csv")
    2
    >>> print(Path("squares.csv").read_text())
    "side","replicate","status","area"
    0.5,0,"done",0.25
    3,0,"done",9
    """
    path = Path(to).expanduser()
    suffix = check_destination(path, SUFFIXES)
    cube = as_cube(cube)
    cube, named = with_variables(cube, given_variables(variables) or _usual_outputs(cube))
    table = _Table(*narrowed(cube, sel or {}, listed(where), status=True), named, suffix)
    tally, rows = np.zeros(len(STATES), np.int64), 0
    with (
        replacing(path) as temporary,
        _writer(temporary, suffix, table.schema) as writer,
        Progress(max(table.cube["status"].size, 1), 0, show=progress) as bar,
    ):
        for part in table.parts():
            for batch in table.batches(part):
                writer.write_batch(batch)
                rows += batch.num_rows
            tally += np.bincount(part["status"].to_numpy().ravel(), minlength=len(STATES))
            bar.update(part["status"].size)
    cells = dict(zip(STATES, tally.tolist(), strict=True), total=int(tally.sum()))
    if cells["pending"] or cells["failed"]:
        log.warning("This table is partial: %s.", completeness(cells))
    return rows


def _usual_outputs(cube: xr.Dataset) -> list[str]:
    """Those with one value a cell, or all if there is none such."""
    every = outputs(cube)
    single = [name for name in every if cube[name].ndim == cube["status"].ndim]
    if single and (others := [name for name in every if name not in single]):
        log.warning(
            "Left out, with several values a cell: %s. Name one for a table.", listing(others)
        )
    return single or every


@contextmanager
def _writer(path: Path, suffix: str, schema: pa.Schema) -> Iterator[Any]:
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("wb"))
        if suffix == ".csv.gz":  # The digits of results hardly shrink further, for all the time.
            file = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
        if suffix == ".parquet":  # A dictionary suits labels and counts, and is soon given up.
            writer = pa.parquet.ParquetWriter(file, schema, dictionary_pagesize_limit=2**15)
        else:
            writer = pa.csv.CSVWriter(file, schema)
        yield stack.enter_context(writer)


class _Table:
    """The rows are in the order of the cube's dimensions, whatever its blocks are."""

    def __init__(
        self, cube: xr.Dataset, conditions: Sequence[Condition], variables: list[str], suffix: str
    ) -> None:
        widest = _widest(cube, variables)
        named = {name: None for condition in conditions for name in condition.names}
        settings = {n: setting(cube, n) for n in named if n not in cube.data_vars}
        read = [name for name in named if name in cube.data_vars]
        check_dimensions(widest, settings | {name: cube[name] for name in read})
        self.cube = cube[listed([*variables, *read, "status"])]
        self._conditions, self._variables, self._is_csv = conditions, variables, "csv" in suffix
        self._cells = [str(dim) for dim in cube["status"].dims]
        self._inner = [str(dim) for dim in widest.dims if dim not in self._cells]

    @cached_property
    def _columns(self) -> list[str]:
        def along(*dims: str) -> list[str]:
            found = [str(name) for name, values in self.cube.coords.items() if values.dims == dims]
            return listed([*dims, *found])

        cells, inner = (
            [name for dim in dims for name in along(dim)] for dims in (self._cells, self._inner)
        )
        return [*along(), *cells, "status", *inner, *self._variables]

    @cached_property
    def schema(self) -> pa.Schema:
        """Parquet keeps what each column means, and the campaign's fixed parameters."""
        fields = []
        for name in self._columns:
            values = self.cube[name]
            dtype = _with_nan(values.dtype) if name in self._variables else values.dtype
            is_text = name == "status" or dtype.kind not in ("iuf" if self._is_csv else "biuf")
            kind = pa.string() if is_text else pa.from_numpy_dtype(dtype)
            about = _among(values.attrs, "long_name", "units")
            fields.append(pa.field(as_text(name) if self._is_csv else name, kind, metadata=about))
        return pa.schema(fields, _among(self.cube.attrs, "job", "seed", "parameters"))

    def parts(self) -> Iterator[xr.Dataset]:
        """Runs of cells, in memory."""
        sizes = self.cube.sizes
        rows = math.prod(sizes[dim] for dim in self._inner)
        values = sum(
            math.prod(sizes[dim] for dim in array.dims if dim in self._inner)
            for array in self.cube.data_vars.values()
        )
        room = min(_ROWS_READ // rows, _VALUES_READ // values) if rows else 0
        for tile in tiles([sizes[dim] for dim in self._cells], room) if rows else ():
            part = self.cube.isel(dict(zip(self._cells, tile, strict=True)))
            # Status is read first, so that a run in progress cannot leave a done cell empty.
            part["status"] = part["status"].variable.compute(scheduler="synchronous")
            yield part.compute(scheduler="synchronous")

    def batches(self, part: xr.Dataset) -> Iterator[pa.RecordBatch]:
        dims = [*self._cells, *self._inner]
        status = self._laid_out(part["status"])
        values = {str(n): self._results(part[n], status) for n in part.data_vars if n != "status"}
        lengths = {dim: self._length(part, values, dim) for dim in self._inner}
        keep = self._chosen(part, values, status)
        for dim, length in lengths.items():
            axis = dims.index(dim)
            position = self._laid_out(xr.DataArray(np.arange(part.sizes[dim]), dims=dim))
            # A cell with no values along this dimension keeps one row, which has no label for it.
            alone = (position == 0) & keep.any(axis, keepdims=True)
            keep = np.where(length > 0, keep & (position < length), alone)
        shape = [part.sizes[dim] for dim in dims]
        rows = np.flatnonzero(np.broadcast_to(keep, shape))
        labels = {
            name: self._labels(label_array(part[name]))
            for name in self._columns
            if name not in part.data_vars
        }
        for start in range(0, len(rows), _ROWS_WRITTEN):
            index = np.unravel_index(rows[start : start + _ROWS_WRITTEN], shape)
            at = dict(zip(dims, index, strict=True))
            for dim, length in lengths.items():
                at[dim] = pa.array(at[dim], mask=np.broadcast_to(length == 0, shape)[index])
            columns = []
            for name in self._columns:
                if name in labels:
                    place = at[str(part[name].dims[0])] if part[name].ndim else 0 * index[0]
                    columns.append(labels[name].take(place))
                elif name == "status":
                    columns.append(pa.array(STATES).take(np.broadcast_to(status, shape)[index]))
                else:
                    columns.append(self._column(np.broadcast_to(values[name], shape)[index]))
            yield pa.record_batch(columns, schema=self.schema)

    def _laid_out(self, array: xr.DataArray) -> np.ndarray:
        """With every dimension of the table, of size 1 where it does not vary."""
        return array.variable.set_dims([*self._cells, *self._inner]).to_numpy()

    def _results(self, output: xr.DataArray, status: np.ndarray) -> np.ndarray:
        values = self._laid_out(output)
        values = values.astype(_with_nan(values.dtype), copy=False)
        if output.encoding.get(OF_SETTINGS) or (status == DONE).all():
            return values
        return np.where(status == DONE, values, np.nan)

    def _length(self, part: xr.Dataset, values: Mapping[str, np.ndarray], dim: str) -> IntArray:
        """How far each cell's values reach along an inner dimension. The rest is padding."""
        axes = range(len(self._cells), len(self._cells) + len(self._inner))
        position = self._laid_out(xr.DataArray(np.arange(part.sizes[dim]), dims=dim))
        along = [name for name in self._variables if dim in part[name].dims]
        results = [name for name in along if not part[name].encoding.get(OF_SETTINGS)] or along
        reaches = (np.where(pd.notna(values[name]), position + 1, 0) for name in results)
        return np.max([reach.max(tuple(axes), keepdims=True) for reach in reaches], axis=0)

    def _chosen(
        self, part: xr.Dataset, values: Mapping[str, np.ndarray], status: np.ndarray
    ) -> BoolArray:
        keep = np.ones((1,) * status.ndim, bool)
        for condition in self._conditions:
            named = {}
            for name in condition.names:
                if name == "status":
                    named[name] = np.array(STATES)[status]
                elif name in values:
                    named[name] = values[name]
                else:
                    labels = setting(part, name)
                    flat = label_array(labels).reshape(labels.shape)
                    named[name] = laid_out(flat, labels.dims, [*self._cells, *self._inner])
            keep = keep & condition.holds(named)
        return keep

    def _labels(self, labels: np.ndarray) -> pa.Array:
        if labels.dtype.kind == "b" and self._is_csv:  # R takes "true" for text.
            labels = np.where(labels, "TRUE", "FALSE")
        if labels.dtype.kind != "U":
            return pa.array(labels)
        texts = labels.tolist()
        return pa.array([*map(as_text, texts)] if self._is_csv else texts, pa.string())

    def _column(self, values: np.ndarray) -> pa.Array:
        """NaN becomes an empty field, or Parquet's null, which R reads as NA."""
        if values.dtype.kind not in "OU":
            return pa.array(values, from_pandas=True)
        codes, labels = pd.factorize(values)
        return self._labels(labels.astype(str)).take(pa.array(codes, mask=codes < 0))


def _widest(cube: xr.Dataset, variables: Sequence[str]) -> xr.DataArray:
    """The variable that has every dimension of the others, which are repeated along its own."""
    widest = max((cube[name] for name in variables), key=lambda values: values.ndim)
    for name in variables:
        if extra := [dim for dim in cube[name].dims if dim not in widest.dims]:
            raise InputError(
                f'"{name}" has a value for each "{extra[0]}" and "{widest.name}" for each '
                f'"{next(dim for dim in widest.dims if dim not in cube[name].dims)}", so they '
                "share no rows. Name each in an export of its own."
            )
    return widest


def _with_nan(dtype: np.dtype) -> np.dtype:
    """A type that can hold NaN. Stored outputs have one, but not all that a user assigns."""
    return np.dtype(object if dtype.kind in "OU" else dtype if dtype.kind in "fc" else float)


def _among(attributes: Mapping[Any, Any], *names: str) -> dict[str, str]:
    return {name: str(attributes[name]) for name in names if name in attributes}
