"""A cube's arrays and folders, all of which follow from its manifest."""

import json
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ensemble.campaign.grid import as_array, coordinate
from ensemble.campaign.spec import InnerDimension, Spec, Variable
from ensemble.campaign.values import content_hash, files_of, readable
from ensemble.cube.storage import arrays
from ensemble.cube.storage.files import TEMPORARY, flush, write_files
from ensemble.cube.storage.manifest import Manifest, is_cube
from ensemble.cube.storage.zipped import refuse_zip
from ensemble.errors import InputError

STATUS = "status"
PENDING, DONE, FAILED, SKIPPED = range(4)
STATES = ("pending", "done", "failed", "skipped")

# Longer than this, a coordinate that only counts from zero is not worth storing.
_LONGEST_COUNT = 2**20


@dataclass(frozen=True)
class StoredArray:
    """An output or `status`: an array with a chunk for each block."""

    dtype: np.dtype
    sizes: dict[str, int]
    chunks: tuple[int, ...]
    attributes: dict[str, Any]


def stored_arrays(manifest: Manifest) -> dict[str, StoredArray]:
    spec = manifest.spec
    cells = dict(zip(spec.grid.dims, spec.grid.shape, strict=True))
    found = {}
    for name, shape in spec.variables.items():
        variable = spec.outputs[name]
        found[name] = StoredArray(
            variable.stored_dtype,
            cells | dict(zip(map(spec.inner_name, variable.dims), shape, strict=True)),
            (*manifest.edges, *(manifest.inner_edges[dim] for dim in variable.dims)),
            _attributes(variable),
        )
    flags = {
        "long_name": "Whether the cell has been computed",
        "flag_values": [PENDING, DONE, FAILED, SKIPPED],
        "flag_meanings": " ".join(STATES),
    }
    return found | {STATUS: StoredArray(np.dtype(np.uint8), cells, manifest.edges, flags)}


def _attributes(variable: Variable) -> dict[str, Any]:
    attributes: dict[str, Any] = {"long_name": variable.description}
    if variable.units:
        attributes["units"] = variable.units
    if variable.categories:
        attributes["categories"] = variable.categories
    return attributes


def portable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes to store. xarray would take `units` with "since" in them for a calendar's."""
    calendar = "since" in str(attributes.get("units", ""))
    return {"unit" if calendar and k == "units" else k: v for k, v in attributes.items()}


def _flags(categories: list[str] | None) -> dict[str, Any]:
    """What the stored numbers mean, as the CF conventions write it."""
    if not categories:
        return {}
    words = " ".join(re.sub(r"\s", "_", label) for label in categories)
    return {"flag_values": list(range(len(categories))), "flag_meanings": words}


def coordinates(spec: Spec) -> Iterator[tuple[str, str, np.ndarray | range]]:
    """Each coordinate's name, dimension and values, in stored order."""
    for axis in spec.grid.axes:
        yield axis.name, axis.name, as_array(axis.labels)
        for name, values in axis.settings.items() if axis.kind != "sweep" else ():
            shown = f"{name}_parameter" if name in spec.outputs else name
            yield shown, axis.name, as_array(coordinate(values))
    yield "replicate", "replicate", range(spec.grid.replicates)
    for dim in dict.fromkeys(dim for name in spec.variables for dim in spec.outputs[name].dims):
        name, inner = spec.inner_name(dim), spec.inner[dim]
        yield name, name, range(inner.size) if inner.labels is None else as_array(inner.labels)


def root_attributes(spec: Spec) -> dict[str, Any]:
    return {
        "ensemble_format": spec.format,
        "job": spec.job.name,
        "job_kind": spec.job.kind,
        "seed": spec.grid.seed,
        "parameters": json.dumps(readable(spec.parameters)),
        **({"figure": spec.figure} if spec.figure else {}),
    }


def metadata_files(manifest: Manifest) -> dict[Path, bytes]:
    """The content of every file that another Zarr reader needs, other than blocks' chunks."""
    root, spec = manifest.path, manifest.spec
    files, auxiliary = {}, []
    for name, dim, values in coordinates(spec):
        if not isinstance(values, range) or len(values) <= _LONGEST_COUNT:
            # `asarray` would first make a list of the range, five times the array's size.
            array = np.arange(len(values)) if isinstance(values, range) else np.asarray(values)
            files[root / name / "c.0"] = arrays.encode(array, array.shape)
            files[root / name / "zarr.json"] = arrays.array_metadata(
                array.dtype, {dim: array.size}, array.shape, {}
            )
            auxiliary += [name] * (name != dim)
    linked = {"coordinates": " ".join(auxiliary)} if auxiliary else {}
    for name, stored in stored_arrays(manifest).items():
        attributes = portable(stored.attributes) | _flags(stored.attributes.get("categories"))
        files[root / name / "zarr.json"] = arrays.array_metadata(
            stored.dtype, stored.sizes, stored.chunks, attributes | linked
        )
    # As a group of its own, the internal folder draws no warning from Zarr.
    files[manifest.internal_folder / "zarr.json"] = arrays.group_metadata({})
    files[root / "zarr.json"] = arrays.group_metadata(root_attributes(spec))
    return files


def stale_metadata(manifest: Manifest) -> dict[Path, bytes]:
    """Those metadata files that do not hold what the manifest implies."""
    # Release 1.0 wrote `units` where `portable` writes `unit`, which is no damage.
    return {
        path: content
        for path, content in _differing_metadata(manifest).items()
        if not path.is_file() or path.read_bytes() != content.replace(b'"unit":', b'"units":')
    }


def _differing_metadata(manifest: Manifest) -> dict[Path, bytes]:
    return {
        path: content
        for path, content in metadata_files(manifest).items()
        if not path.is_file() or path.read_bytes() != content
    }


def write_metadata(manifest: Manifest) -> None:
    stale = _differing_metadata(manifest)
    for folder in {*(path.parent for path in stale), manifest.internal_folder / "ledger"}:
        folder.mkdir(parents=True, exist_ok=True)
    write_files(stale)
    if manifest.spec.grid.replicates > _LONGEST_COUNT:
        shutil.rmtree(manifest.path / "replicate", ignore_errors=True)
    flush(manifest.path)


def copy_inputs(manifest: Manifest, originals: dict[str, str]) -> None:
    """Keep a copy of each input that the cube lacks, or that has been damaged."""
    for reference, original in originals.items():
        if input_is_whole(manifest, reference):
            continue
        copy = manifest.input_path(reference)
        shutil.rmtree(copy, ignore_errors=True)
        for name, file in files_of(Path(original)).items():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            flush(Path(shutil.copyfile(file, copy / name)))
        if not input_is_whole(manifest, reference):
            raise InputError(f"{original} changed after the campaign was read. Start again.")
        flush(copy.parent)


def input_is_whole(manifest: Manifest, reference: str) -> bool:
    copy = manifest.input_path(reference)
    return copy.exists() and content_hash(copy) == reference.partition("/")[0]


def new_manifest(path: Path, spec: Spec, edges: tuple[int, ...]) -> Manifest:
    inner_edges = {name: _inner_edge(dim) for name, dim in spec.inner.items()}
    return Manifest(path, secrets.token_hex(16), spec, edges, inner_edges)


def _inner_edge(dim: InnerDimension) -> int:
    """A dimension that grows keeps its chunk length, so a short one is given some room.

    Not much, since padding costs time at every write.
    """
    if not dim.size:
        return 256
    return max(dim.size, 16) if dim.varies and dim.labels is None else dim.size


def check_vacant(path: Path) -> None:
    """Refuse to make a cube where anything else is."""
    refuse_zip(path)
    if path.exists() and not is_cube(path) and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{path} exists and is not a cube, so it is left alone. Choose another --out."
        )
    if path.resolve() == Path.cwd() or path.is_mount():
        raise InputError(f"A cube needs a folder of its own. Try --out {path / 'run.zarr'}.")


def create(manifest: Manifest) -> None:
    """Make the cube beside its place and move it in, so that it is there whole or not at all."""
    path = manifest.path.resolve()
    staged = replace(manifest, path=path.with_name(f".{path.name}.{manifest.id[:8]}{TEMPORARY}"))
    try:
        write_metadata(staged)
        copy_inputs(staged, manifest.spec.inputs)
        staged.write()
        staged.path.replace(path)
        flush(path.parent)
    except OSError:
        if not is_cube(path):  # Else another driver made it first, and the claim will decide.
            raise
    finally:
        shutil.rmtree(staged.path, ignore_errors=True)
