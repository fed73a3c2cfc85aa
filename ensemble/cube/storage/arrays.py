"""Zarr version 3 arrays: their metadata, and their chunks' bytes.

The `zarr` package reads these, but does not write them here: it never flushes to disk, and gives
no access to a chunk's checksum.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc

blosc.use_threads = False  # Threads would make the same values compress to different bytes.

# Any codec shrinks padding to nothing, and none shrinks the digits of results, so speed decides.
_CODEC, _LEVEL = "lz4", 5
# The CRC-32C of any bytes followed by their own. Testing for it spares a copy without those four.
_RESIDUE = 0x48674BC7
_NAN = {"f": math.nan, "c": complex(math.nan, math.nan)}
_NAN_AS_JSON = {"f": "NaN", "c": ["NaN", "NaN"]}


def checksum(chunk: bytes) -> int:
    """The CRC-32C that a chunk ends with."""
    return int.from_bytes(chunk[-4:], "little")


def is_whole(chunk: bytes) -> bool:
    return len(chunk) > 4 and google_crc32c.value(chunk) == _RESIDUE


def fill_of(dtype: np.dtype) -> Any:
    return _NAN[dtype.kind] if dtype.kind in _NAN else dtype.type().item()


def encode(values: np.ndarray, shape: tuple[int, ...]) -> bytes:
    """A chunk of this shape, with `values` in its leading corner."""
    if values.dtype.kind == "U":
        body = bytes(VLenUTF8().encode(values.astype(object)))
    else:
        if values.shape != shape:
            padded = np.full(shape, fill_of(values.dtype), values.dtype)
            padded[corner(values.shape)] = values
            values = padded
        flat = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1)
        body = blosc.compress(flat, _CODEC.encode(), _LEVEL, blosc.SHUFFLE)
    return body + google_crc32c.value(body).to_bytes(4, "little")


def decode(chunk: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    values = np.empty(math.prod(shape), dtype.newbyteorder("<"))
    blosc.decompress(memoryview(chunk)[:-4], values)
    return values.reshape(shape)


def corner(shape: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(size) for size in shape)


def chunk_name(index: Sequence[int]) -> str:
    """Dots, because the default slashes spend a folder on every row of chunks."""
    return ".".join(["c", *map(str, index)])


def array_metadata(
    dtype: np.dtype, sizes: Mapping[str, int], chunks: Sequence[int], attributes: Mapping[str, Any]
) -> bytes:
    codecs: list[dict[str, Any]] = [{"name": "vlen-utf8", "configuration": {}}]
    if dtype.kind != "U":
        settings = {"cname": _CODEC, "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
        codecs = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": settings | {"typesize": dtype.itemsize}},
        ]
    return _document(
        node_type="array",
        shape=list(sizes.values()),
        dimension_names=list(sizes),
        data_type="string" if dtype.kind == "U" else dtype.name,
        fill_value=_NAN_AS_JSON.get(dtype.kind, fill_of(dtype)),
        chunk_grid={"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
        codecs=[*codecs, {"name": "crc32c"}],
        attributes=attributes,
    )


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    return _document(node_type="group", attributes=attributes)


def _document(**fields: Any) -> bytes:
    return json.dumps({"zarr_format": 3, **fields}, indent=2).encode()
