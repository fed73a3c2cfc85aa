"""A batch of metacommunities, and what integrating them gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ensemble.arrays import FloatArray, IntArray, Keys
from ensemble.ecology.metacommunity import layout
from ensemble_kernels.metacommunity.integration import integrate, slopes
from ensemble_kernels.sde.stepping import Schedule
from ensemble_kernels.simd import aligned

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


class RunResult(NamedTuple):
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
        self._keys, self._shape = keys, batch.growth.shape[1:]
        local = batch.growth, batch.noise, batch.competition
        self._model = layout.paired_coefficients(*local, batch.owners, batch.links, batch.dispersal)
        self._work = layout.buffers(*self._shape)

    def run(
        self, initial: FloatArray, schedule: Schedule, growth: FloatArray | None = None
    ) -> RunResult:
        """Integrate from `initial`, with other growth rates if they are given."""
        cells, patches, species = initial.shape
        model = self._model
        if growth is not None:
            model = model._replace(growth=layout.paired(growth))
        states, work = layout.paired(initial), self._work
        moments = aligned(cells, 2, work.recent.shape[1])
        stored = schedule.steps // schedule.thin if schedule.thin else 0
        trajectory = np.empty((cells, stored, patches, species))
        substeps = np.empty(cells)
        flat = states.reshape(cells, -1)
        integrate(self._keys, model, schedule, work, flat, moments, trajectory, substeps)
        moments[:, 1] /= max(schedule.steps - schedule.burn_in, 1)
        finite = np.isfinite(states).all(axis=(1, 2)) & np.isfinite(moments).all(axis=(1, 2))
        diverged = np.isnan(substeps) | ~finite
        for array in (states, moments, trajectory, substeps):
            array[diverged] = np.nan
        means, variances = (self._by_scale(moments[:, k]) for k in range(2))
        final = layout.unpaired(states, patches, species)
        return RunResult(final, means, variances, trajectory, substeps)

    def slope(self, state: FloatArray) -> FloatArray:
        """dN/dt without noise."""
        states = layout.paired(state)
        out = np.empty_like(states)
        slopes(self._model, states.reshape(len(state), -1), out)
        return layout.unpaired(out, *self._shape)

    def _by_scale(self, series: FloatArray) -> dict[str, FloatArray]:
        (patches, species), (_, pairs, width) = self._shape, self._model.growth.shape
        local, regional, community = np.split(series, [pairs * width, (pairs + 1) * width], 1)
        return {
            "": community[:, 2 * pairs],
            "_local": layout.unpaired(local.reshape(-1, pairs, width), patches, species),
            "_regional": regional[:, : 2 * species : 2],
            "_community": community[:, :patches],
        }


def rehearse() -> None:
    """Call the integrator's kernels, on one population."""
    ones, no_links = np.ones((1, 1, 1)), np.empty((0, 2), np.int64)
    batch = Metacommunities(
        ones, ones[None], ones, ones, ones, no_links[:, 0], no_links, np.empty((0, 1))
    )
    integrator = Integrator(np.zeros((1, 2), np.uint64), batch)
    integrator.slope(ones)
    integrator.run(ones, Schedule(0.1, 1, 0, 0, False, False, 0.0, 0.0))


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
    floats = patches * (species + patches) * layout.row_width(species) // 2 + extra
    count = max(1, _FLOATS_AT_ONCE // floats)
    parts = [compute(keys[start : start + count]) for start in range(0, len(keys), count)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
