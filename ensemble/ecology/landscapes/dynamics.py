"""A batch of metacommunities, laid out for the kernel, and what integrating them gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble.arrays import FloatArray, IntArray, Keys
from ensemble_kernels.sde import Schedule, Work, integrate, slopes
from ensemble_kernels.sde_noise import GENERATORS
from ensemble_kernels.sde_step import SPAN, Model

# Enough normals a call to hide its overhead, and few enough to stay in the first-level cache.
_NORMALS_AT_ONCE = 704
_FLOATS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Metacommunities:
    """`competition[k, x, i, j]` is the effect of species j on i in patch x of cell k."""

    growth: FloatArray  # (cells, patches, species)
    competition: FloatArray
    noise: FloatArray  # as growth
    press: FloatArray  # as growth: the share of each growth rate that the press takes away
    initial: FloatArray  # as growth
    owners: IntArray  # (links,): the cell of each one-way link, in ascending order
    links: IntArray  # (links, 2): source and target patch
    dispersal: FloatArray  # (links, species)


class Run(NamedTuple):
    """Means and variances are by scale, under the suffix that its outputs take.

    A cell that diverged is NaN throughout.
    """

    final: FloatArray
    means: dict[str, FloatArray]
    variances: dict[str, FloatArray]
    trajectory: FloatArray
    substeps: FloatArray


class Integrator:
    """Holds a batch in the kernel's layout, to integrate it any number of times."""

    def __init__(self, keys: Keys, batch: Metacommunities) -> None:
        cells, patches, species = batch.growth.shape
        emigration = np.zeros(batch.growth.shape)
        np.add.at(emigration, (batch.owners, batch.links[:, 0]), batch.dispersal)
        self._keys = keys
        self._first_link = np.searchsorted(batch.owners, np.arange(cells + 1))
        self._models = Model(
            _padded(batch.growth),
            _padded(emigration),
            _padded(batch.noise),
            _padded(batch.competition.swapaxes(-1, -2)),
            np.ascontiguousarray(batch.links, dtype=np.int64),
            _padded(batch.dispersal),
        )
        self._work = _work(patches, species)

    def run(self, initial: FloatArray, schedule: Schedule, growth: FloatArray | None = None) -> Run:
        """Integrate from `initial`, with other growth rates if they are given."""
        cells, patches, species = initial.shape
        models = self._models if growth is None else self._models._replace(growth=_padded(growth))
        states, work = _padded(initial), self._work
        moments = _aligned(cells, 2, work.series.size)
        stored = schedule.steps // schedule.thin if schedule.thin else 0
        trajectory = np.empty((cells, stored, patches, species))
        substeps = np.empty(cells)
        integrate(
            self._keys,
            models,
            self._first_link,
            schedule,
            work,
            states,
            moments,
            trajectory,
            substeps,
        )
        moments[:, 1] /= max(schedule.steps - schedule.burn_in, 1)
        finite = np.isfinite(states).all(axis=(1, 2)) & np.isfinite(moments).all(axis=(1, 2))
        diverged = np.isnan(substeps) | ~finite
        for array in (states, moments, trajectory, substeps):
            array[diverged] = np.nan
        means, variances = (self._by_scale(moments[:, k], species) for k in range(2))
        return Run(states[..., :species], means, variances, trajectory, substeps)

    def slope(self, state: FloatArray) -> FloatArray:
        """dN/dt without noise."""
        out = _padded(state)
        slopes(self._models, self._first_link, _padded(state), out)
        return out[..., : state.shape[-1]]

    def _by_scale(self, series: FloatArray, species: int) -> dict[str, FloatArray]:
        patches, width = self._work.state.shape
        local, regional, community = np.split(series, [patches * width, (patches + 1) * width], 1)
        return {
            "": community[:, patches],
            "_local": local.reshape(-1, patches, width)[..., :species],
            "_regional": regional[:, :species],
            "_community": community[:, :patches],
        }


def in_chunks(
    compute: Callable[[Keys], dict[str, FloatArray]],
    keys: Keys,
    patches: int,
    species: int,
    extra: int = 0,
) -> dict[str, FloatArray]:
    """Join the results of a few cells at a time, so that memory does not grow with the batch.

    `extra` counts the floats that a cell needs beyond those of its model.
    """
    floats = patches * (species + patches) * _padded_width(species) + extra
    count = max(1, _FLOATS_AT_ONCE // floats)
    parts = [compute(keys[start : start + count]) for start in range(0, len(keys), count)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def noise_buffers(patches: int, species: int) -> tuple[FloatArray, FloatArray]:
    """The `memory` and `out` of `fill_noise`."""
    steps, batch = max(1, _NORMALS_AT_ONCE // (patches * species)), 2 * GENERATORS
    used = steps * patches * species
    memory = _aligned(-(-used // batch) * batch + SPAN)[:-SPAN]
    return memory, memory[:used].reshape(steps, patches, species)


def _padded_width(species: int) -> int:
    return -(-species // SPAN) * SPAN


def _work(patches: int, species: int) -> Work:
    width = _padded_width(species)
    series = _aligned((patches + 1) * width + _padded_width(patches + 1))
    memory, normals = noise_buffers(patches, species)
    return Work(
        series=series,
        state=series[: patches * width].reshape(patches, width),
        sums=series[patches * width :],
        stage=_aligned(patches, width),
        slope=_aligned(patches, width),
        memory=memory,
        normals=normals,
    )


def _aligned(*shape: int) -> FloatArray:
    """Zeros that start on a cache line: a vector that straddles two costs two loads."""
    size = math.prod(shape)
    memory = np.zeros(size + SPAN)
    start = -(memory.ctypes.data // memory.itemsize) % SPAN
    return memory[start : start + size].reshape(shape)


def _padded(array: FloatArray) -> FloatArray:
    *others, species = array.shape
    padded = _aligned(*others, _padded_width(species))
    padded[..., :species] = array
    return padded
