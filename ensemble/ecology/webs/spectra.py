"""The leading eigenvalues of a network's random community matrices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ensemble.arrays import FloatArray, IntArray, Keys
from ensemble.ecology.webs.network import Network, pairs_of
from ensemble.ecology.webs.theory import mutualistic_eigenvalue, trophic_eigenvalue
from ensemble_kernels.random import fill_normal, open_stream
from ensemble_kernels.spectra import perron_roots

CHANNEL = 1
BATCH_ENTRIES = 2**17


def stability(
    network: Network,
    key: Keys,
    mutualistic: bool | None,
    matrices: int,
    strength_sd: float,
    self_regulation: float,
) -> dict[str, Any]:
    """The values of `outputs.STABILITY`."""
    predicted = mean = variance = np.nan
    if mutualistic is not None:
        predicted = float(unit_prediction(network, network.links, mutualistic))
        if matrices:
            leading = leading_real_parts(network, key, mutualistic, matrices)
            mean, variance = leading.mean(), leading.var(ddof=1) if matrices > 1 else np.nan
    # σ scales the spectrum, and d shifts it.
    return {
        "mutualistic": np.nan if mutualistic is None else float(mutualistic),
        "leading_eigenvalue": strength_sd * mean - self_regulation,
        "leading_eigenvalue_variance": strength_sd**2 * variance,
        "predicted_eigenvalue": strength_sd * predicted - self_regulation,
    }


def unit_prediction(network: Network, links: Any, mutualistic: bool) -> FloatArray:
    """The prediction at σ = 1 and d = 0, had the network these `links`."""
    if not mutualistic:
        return trophic_eigenvalue(network.richness, links)
    plant_fraction = network.basal.mean() if network.bipartite else np.nan
    return mutualistic_eigenvalue(network.richness, links, plant_fraction)


def leading_real_parts(network: Network, key: Keys, mutualistic: bool, count: int) -> FloatArray:
    """max Re λ of `count` matrices with σ = 1 and d = 0."""
    resource, consumer, _, _ = pairs_of(network)
    # The spectrum is the union of those of the parts that no link joins.
    graph = coo_array((np.ones(resource.size), (resource, consumer)), (network.richness,) * 2)
    part = connected_components(graph, directed=False)[1][resource]
    parts = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    solvers = [(links, _Part(resource[links], consumer[links], mutualistic)) for links in parts]
    leading = [
        np.max([solver.leading(up[:, links], down[:, links]) for links, solver in solvers], axis=0)
        for up, down in strengths(network, key, mutualistic, count)
    ]
    return np.concatenate(leading)


def strengths(
    network: Network, key: Keys, mutualistic: bool, count: int
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """In batches, by matrix and pair: the effect on the consumer, and that on the resource."""
    mutual = pairs_of(network)[3] > 0
    stream, size = open_stream(np.array(key), CHANNEL), max(1, BATCH_ENTRIES // mutual.size)
    for done in range(0, count, size):
        normals = np.empty((min(size, count - done), 2, mutual.size))
        fill_normal(stream, normals.ravel())
        up, down = np.abs(normals[:, 0]), np.abs(normals[:, 1])
        if mutualistic:
            yield up, down
        else:
            # A normal's sign is independent of its size, and says which of two eats the other.
            sign = np.where(mutual & (normals[:, 0] < 0), -1.0, 1.0)
            yield sign * up, -sign * down


class _Part:
    """A connected network, whose matrix is [[0, Z], [Y, 0]] if it is bipartite."""

    def __init__(self, resource: IntArray, consumer: IntArray, mutualistic: bool) -> None:
        self.mutualistic = mutualistic
        self.bipartite = not np.isin(resource, consumer).any()
        if self.bipartite:
            self.rows, self.columns = _renumbered(consumer), _renumbered(resource)
        else:
            self.rows, self.columns = _renumbered(np.array([consumer, resource]))
        # ZY and YZ have the same eigenvalues but for zeros, so the smaller will do.
        self.swapped = self.bipartite and self.rows.max() > self.columns.max()
        if self.swapped:
            self.rows, self.columns = self.columns, self.rows
        self.width = int(max(self.rows.max(), self.columns.max())) + 1
        self.size = int(self.rows.max()) + 1 if self.bipartite else self.width

    def leading(self, up: FloatArray, down: FloatArray) -> FloatArray:
        z, y = map(np.ascontiguousarray, (down, up) if self.swapped else (up, down))
        leading = np.full(len(z), np.nan)
        if self.bipartite and self.mutualistic:
            # Iterate until it has cost about as much as the dense method would.
            rounds = (self.size**3 + 100 * self.size**2) // self.rows.size + 100
            leading = perron_roots(self.rows, self.columns, z, y, rounds)
        unsettled = np.flatnonzero(np.isnan(leading))
        batch = max(1, BATCH_ENTRIES // (self.size * self.width))
        for first in range(0, unsettled.size, batch):
            chosen = unsettled[first : first + batch]
            leading[chosen] = self._dense(z[chosen], y[chosen])
        return leading

    def _dense(self, z: FloatArray, y: FloatArray) -> FloatArray:
        upper = np.zeros((len(z), self.size, self.width))
        lower = np.zeros((len(z), self.width, self.size))
        upper[:, self.rows, self.columns], lower[:, self.columns, self.rows] = z, y
        if self.bipartite:
            return np.sqrt(np.linalg.eigvals(upper @ lower).astype(complex)).real.max(axis=1)
        return np.linalg.eigvals(upper + lower).real.max(axis=1)


def _renumbered(species: IntArray) -> np.ndarray:
    return np.unique(species, return_inverse=True)[1].astype(np.uint32)
