"""Optimal channel networks: river-like spanning trees of a square lattice, by annealing."""

import numpy as np

from ensemble_kernels.jit import FloatArray, IntArray, Keys, Whole, kernel
from ensemble_kernels.random import SDEStream, Stream, below, exponential, open_stream, rekey

SWEEPS = 100
HOT, COLD = 0.5, 0.01


@kernel(_nrt=False)
def _reroute(
    downstream: IntArray, area: IntArray, energy: FloatArray, site: int, target: Whole
) -> float:
    """Let `site` drain into `target`, and return the change in Σ energy[drained area]."""
    change, moved = 0.0, area[site]
    for below_it, gain in ((downstream[site], -moved), (target, moved)):
        while below_it >= 0:
            change += energy[area[below_it] + gain] - energy[area[below_it]]
            area[below_it] += gain
            below_it = downstream[below_it]
    downstream[site] = target
    return change


@kernel(_nrt=False)
def _propose(stream: Stream, side: int, downstream: IntArray, site: int) -> int:
    """A random one of the eight neighbours, or −1 if draining into it is not allowed."""
    direction = (below(stream, np.int64(8)) + 5) % 9  # Any square of a 3 × 3 block but the middle.
    row, column = divmod(site, side)
    to_row, to_column = row + direction // 3 - 1, column + direction % 3 - 1
    if not (0 <= to_row < side and 0 <= to_column < side):
        return -1
    one, other = row * side + to_column, to_row * side + column
    if downstream[one] == other or downstream[other] == one:  # Taken already, or crossed.
        return -1
    target = end = to_row * side + to_column
    while end > 0 and end != site:
        end = downstream[end]
    return -1 if end == site else target


@kernel(_nrt=False)
def anneal(
    stream: Stream, side: int, energy: FloatArray, downstream: IntArray, area: IntArray
) -> None:
    """Write a tree that drains through site 0, a corner, and nearly minimises Σ energy[area]."""
    sites = side * side
    for site in range(sites):  # A comb: every column drains into the first row.
        downstream[site] = site - side if site >= side else site - 1
        area[site] = side - site // side if site >= side else side * (side - site)
    for sweep in range(SWEEPS):
        temperature = HOT * (COLD / HOT) ** (sweep / (SWEEPS - 1))
        for site in range(1, sites):
            former, target = downstream[site], _propose(stream, side, downstream, site)
            if target < 0:
                continue
            change = _reroute(downstream, area, energy, site, target)
            if change > temperature * exponential(stream):
                _reroute(downstream, area, energy, site, former)


@kernel
def channel_networks(
    keys: Keys, side: int, exponent: float, sites: IntArray, downstream: IntArray
) -> None:
    """Anneal a lattice for each cell, and prune random leaves until the rows of `sites` hold it.

    `sites[k, x]` is patch x's place on the lattice, and `downstream[k, x]` the patch that it drains
    into. Patch 0 is the outlet, and drains into −1.
    """
    size = side * side
    energy = np.empty(size + 1)
    for drained in range(size + 1):
        energy[drained] = drained**exponent
    tree, area, patch = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    stream = open_stream(keys[0], SDEStream.RIVERS.value)
    for cell in range(len(keys)):
        rekey(stream, keys[cell], SDEStream.RIVERS.value)
        anneal(stream, side, energy, tree, area)
        while area[0] > sites.shape[1]:
            site = below(stream, size)
            if area[site] == 1:
                _reroute(tree, area, energy, site, np.int64(-1))
                area[site] = 0
        kept = 0
        for site in range(size):
            if area[site]:
                patch[site], sites[cell, kept] = kept, site
                kept += 1
        for x in range(kept):
            downstream[cell, x] = patch[tree[sites[cell, x]]] if x else -1
