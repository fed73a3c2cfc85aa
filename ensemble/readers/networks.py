"""Networks from the files that ecologists have."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ensemble.arrays import FloatArray, IntArray
from ensemble.readers.options import Layout, Orientation
from ensemble.readers.rows import read_rows


@dataclass(frozen=True, eq=False)
class NetworkFile:
    """A network, and how it was read. No species lacks a link, and none feeds on itself."""

    path: Path
    species: tuple[str, ...]
    """Distinct names."""
    resources: IntArray
    consumers: IntArray
    """Positions in `species`, one entry for each directed link."""
    weights: FloatArray
    """Positive; all 1 when the file gives only presence."""
    bipartite: bool
    """Whether no species is both a resource and a consumer."""
    abundance: FloatArray | None
    """By species, NaN where the file gives none; None if it gives none at all."""
    layout: str
    orientation: str
    notes: tuple[str, ...] = ()


def read_network(
    path: str | os.PathLike[str],
    *,
    layout: Layout = "auto",
    orientation: Orientation = "auto",
    keep_non_species: bool = False,
    sheet: str | None = None,
) -> NetworkFile:
    """Read a matrix of interactions."""
    cells = read_rows(path, sheet=sheet).cells
    header, *body = cells[not cells[0][-1] :]
    effort = ("Num. of", "Number of", "Abundance", "Frequency of")
    links = {
        (row[0], name): float(cell)
        for row in body
        for name, cell in zip(header[1:], row[1:], strict=True)
        if not (row[0].startswith(effort) or name.startswith(effort) or name == row[0])
        and float(cell or 0)
    }
    species = tuple(dict.fromkeys(name for pair in links for name in pair))
    index = {name: position for position, name in enumerate(species)}
    resources, consumers = np.array([[index[name] for name in pair] for pair in links]).T.copy()
    if orientation == "consumer_first":
        resources, consumers = consumers, resources
    bipartite = not set(resources) & set(consumers)
    weights = np.array(list(links.values()))
    return NetworkFile(
        Path(path), species, resources, consumers, weights, bipartite, None, layout, orientation
    )
