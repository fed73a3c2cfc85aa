"""Writing a query's answer as text or as a file, whole or not at all, and never into a cube."""

from __future__ import annotations

import csv
import json
import math
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from ensemble.cube.labelled import AnyArray, AnyDataset, Dataset, spread
from ensemble.cube.query.answer import SHOWN
from ensemble.cube.storage.layout import portable
from ensemble.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

SUFFIXES = (".csv", ".json", ".nc", ".zarr")
_ZARR_METADATA = "zarr.json"


def export(answer: AnyDataset, path: Path, *, parameters: bool = False) -> None:
    """Write a query's answer in the format that the path's ending names."""
    suffix = check_destination(path, SUFFIXES)
    with replacing(path) as temporary:
        if suffix == ".zarr":
            arrays = _storable(answer)
            # Zarr's specification has text of any length, and none of NumPy's fixed width.
            texts = {n: v.astype(object) for n, v in arrays.coords.items() if v.dtype.kind == "U"}
            arrays.assign_coords(texts).to_zarr(temporary, consolidated=False)
        elif suffix == ".nc":
            _storable(answer).to_netcdf(temporary, engine="h5netcdf")
        else:
            with temporary.open("w", encoding="utf-8", newline="") as stream:
                WRITERS[suffix[1:]](answer, stream, parameters)


def _storable(answer: AnyDataset) -> xr.Dataset:
    from ensemble.cube.dataset import as_xarray

    arrays = as_xarray(answer) if isinstance(answer, Dataset) else answer.copy()
    for variable in arrays.variables.values():
        variable.attrs = portable(variable.attrs)
    names = {name: _array_name(arrays, str(name)) for name in arrays.variables}
    return arrays.rename({old: new for old, new in names.items() if old != new})


def _array_name(answer: AnyDataset, name: str) -> str:
    """A slash would mean a subgroup, and a space separates the coordinates that an array lists."""
    listed = name in answer.coords and name not in answer.dims
    return name.replace("/", "÷").replace(" ", "_" if listed else " ")


def check_destination(path: Path, suffixes: Collection[str]) -> str:
    """Refuse a path that cannot or must not be written, before any work. Returns its ending."""
    endings = ("".join(path.suffixes[-count:]).lower() for count in (2, 1))
    if (suffix := next((ending for ending in endings if ending in suffixes), None)) is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: there is no folder {folder}. Make it first.")
    for parent in (folder, *folder.parents):
        if os.path.exists(parent / _ZARR_METADATA):  # noqa: PTH110 (Path.exists can raise.)
            raise InputError(f"{path} would lie inside the store {parent}. Write it elsewhere.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: {folder} is read-only. Write it elsewhere.")
    if path.exists() and not (_is_export(path) if suffix == ".zarr" else path.is_file()):
        raise InputError(
            f"{path} exists and is not what an earlier query wrote, so it is left alone. "
            "Choose another name."
        )
    return suffix


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, which takes the place of `path` if the block ends without an error."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".ensemble-") as folder:
        new = Path(folder, f"new{path.suffix}")
        yield new
        if path.is_dir():
            path.rename(Path(folder, "old"))
        new.replace(path)


def _is_export(path: Path) -> bool:
    """Whether a folder holds a query's answer and nothing else."""
    try:
        attributes = json.loads((path / _ZARR_METADATA).read_bytes())["attributes"]
        others = [entry for entry in path.iterdir() if entry.name != _ZARR_METADATA]
        arrays = all((entry / _ZARR_METADATA).is_file() for entry in others)
        marks = {"query": "count", "sensitivity": "parameter"}
        return arrays and any(key in attributes and (path / marks[key]).is_dir() for key in marks)
    except (OSError, ValueError, KeyError, TypeError):
        return False


_ROWS_AT_ONCE = 10_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def _sizes(answer: AnyDataset) -> dict[str, int]:
    """The dimensions of the rows, the last varying fastest."""
    if "query" in answer.attrs:
        return {str(dim): size for dim, size in answer["count"].sizes.items()}
    return {str(dim): answer.sizes[str(dim)] for dim in sorted(answer.dims, key="parameter".__eq__)}


def columns(answer: AnyDataset, parameters: bool) -> list[str]:
    """The kept names, each with the parameters that it sets if asked, then the statistics."""
    header = []
    for dim in _sizes(answer):
        along = (name for name, values in answer.coords.items() if values.dims == (dim,))
        header += [
            str(name)
            for name in sorted(along, key=lambda name: name != dim)
            if name == dim or parameters or SHOWN.items() <= answer[name].attrs.items()
        ]
    return [*header, *map(str, answer.data_vars)]


def rows(answer: AnyDataset, header: Iterable[str]) -> Iterator[tuple[Any, ...]]:
    """The rows as Python's own values.

    If one output has a value for each species and another does not, the second is repeated in
    every species' row.
    """
    sizes = _sizes(answer)
    arrays = [spread(answer[name], sizes) for name in header]
    # Most combinations of several groupings never occur, as richness 40 from a pool of 5.
    grouped = "query" in answer.attrs and len(json.loads(answer.attrs["query"])["by"]) > 1
    shown = np.flatnonzero(answer["count"].to_numpy()) if grouped else np.arange(arrays[0].size)
    for start in range(0, len(shown), _ROWS_AT_ONCE):
        chosen = shown[start : start + _ROWS_AT_ONCE]
        yield from zip(*(array.flat[chosen].tolist() for array in arrays), strict=True)


def write_table(answer: AnyDataset, stream: TextIO, parameters: bool = False) -> None:
    """Aligned columns, with six significant digits, or all of those that tell rows apart."""
    header = columns(answer, parameters)
    digits = [_digits(answer[name]) if name in answer.coords else 6 for name in header]
    is_text = [answer[name].dtype.kind in "UO" for name in header]
    widths = [len(name) for name in header]
    for row in rows(answer, header):
        widths = [*map(max, widths, map(len, map(_shown, row, digits)))]
    for row in chain([tuple(header)], rows(answer, header)):
        cells = zip(map(_shown, row, digits), widths, is_text, strict=True)
        aligned = (text.ljust(size) if left else text.rjust(size) for text, size, left in cells)
        stream.write("  ".join(aligned) + "\n")


def write_csv(answer: AnyDataset, stream: TextIO, parameters: bool = False) -> None:
    """Every digit, with an empty field for NaN."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_field, header := columns(answer, parameters)))
    writer.writerows(map(_field, row) for row in rows(answer, header))


def write_json(answer: AnyDataset, stream: TextIO, parameters: bool = False) -> None:
    """A list with an object for each row. NaN is null, and infinity is the text "Infinity"."""
    header = columns(answer, parameters)
    stream.write("[")
    for number, row in enumerate(rows(answer, header)):
        record = dict(zip(header, map(_strict, row), strict=True))
        stream.write(("," if number else "") + "\n  " + json.dumps(record, allow_nan=False))
    stream.write("\n]\n")


WRITERS: dict[str, Callable[..., None]] = {
    "table": write_table,
    "csv": write_csv,
    "json": write_json,
}


def _digits(labels: AnyArray) -> int:
    """Six, unless labels would then look the same, or one that is not whole would look it."""
    if labels.dtype.kind != "f":
        return 6
    values = np.unique(labels.to_numpy()).tolist()
    for digits in range(6, 17):
        short = [float(_shown(value, digits)) for value in values]
        whole = (
            a != b and abs(a) < 1e5 and a.is_integer() for a, b in zip(short, values, strict=True)
        )
        if len(set(short)) == len(values) and not any(whole):
            return digits
    return 17


def _shown(value: Any, digits: int) -> str:
    if isinstance(value, str):  # A terminal would act on control characters.
        return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in value)
    if not isinstance(value, float):
        return str(value).lower()
    return f"{value:.0f}" if value.is_integer() and abs(value) <= 2**53 else f"{value:.{digits}g}"


def as_text(label: str) -> str:
    """A label for a CSV file, in a form that a spreadsheet does not run as a formula."""
    formula = label.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(label)
    # Before Python 3.13 the writer leaves a lone carriage return unquoted, which ends the row.
    return "'" * formula + re.sub(r"\r\n?", "\n", label)


def _field(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, bool):
        return json.dumps(value)
    return "" if math.isnan(value) else value


def _strict(value: Any) -> Any:
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else json.dumps(value)
