"""A user's stochastic equation, compiled and laid out so that many cells are stepped together."""

import logging
import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ensemble.arrays import FloatArray, Keys
from ensemble_kernels.calls import address_of
from ensemble_kernels.sde.fields import GROUP_KINDS, WIDTH, cell_by_cell
from ensemble_kernels.sde.general import increment_space, integrate_groups
from ensemble_kernels.sde.schemes import Group
from ensemble_kernels.sde.stepping import Schedule
from ensemble_kernels.simd import aligned

log = logging.getLogger(__name__)

VALUES_A_GROUP = 128
"""Enough to hide the cost of a call, and few enough for a group's noise to stay in the cache."""
MOST_COPIED = 8
"""Without lanes, a state is copied for each call. A longer one is quicker in a group of its own."""


@dataclass(frozen=True)
class Batch:
    """One equation, and cells to run it in. Arrays have a row a cell, or one that serves all."""

    drift: Any
    amplitude: Any
    schedule: Schedule
    correlation_time: float
    floors: FloatArray
    keys: Keys
    initial: FloatArray
    parameters: FloatArray
    shared: bool
    """Whether the rows of `parameters` are copies of one."""
    deviations: FloatArray
    roots: FloatArray

    def integrate(self, trajectory: FloatArray) -> FloatArray:
        """Each cell's last state, means and summed squared deviations, with those of the total."""
        cells, size = self.initial.shape
        results = np.empty((cells, 3, size + 1))
        single = _single(self.drift), _single(self.amplitude)
        wide = _wide(self.drift, self.amplitude, self.shared)
        done = cells - cells % WIDTH if wide else 0
        if done:
            self._run(wide, WIDTH, range(done), results, trajectory)
            # No branch depends on the cell, so one of them tries all the code that any ran.
            tried = int(np.isfinite(results[:done]).all(axis=(1, 2)).argmax())
            found = results[tried].copy()
            self._run(single, 1, range(tried, tried + 1), results, trajectory)
            if not np.array_equal(found, results[tried], equal_nan=True):
                log.info("Cells are computed one by one: in lanes, their numbers would differ.")
                done = 0
        self._run(single, 1, range(done, cells), results, trajectory)
        return results

    def _run(
        self, fields: Any, width: int, cells: range, results: FloatArray, trajectory: FloatArray
    ) -> None:
        """In groups of the usual size, and one for the rest. Each is a multiple of `width`."""
        usual = max(1, VALUES_A_GROUP // len(self.floors) // width) * width
        if width == 1 and len(self.floors) > MOST_COPIED:
            usual = 1
        middle = cells.stop - len(cells) % usual
        for part in (slice(cells.start, middle), slice(middle, cells.stop)):
            if together := min(usual, part.stop - part.start):
                results[part] = self._groups(fields, width, part, together, trajectory[part])

    def _groups(
        self, fields: Any, width: int, part: slice, together: int, trajectory: FloatArray
    ) -> FloatArray:
        size, count = len(self.floors), self.parameters.shape[1]
        keys, initial = self.keys[part], _columns(self.initial[part], together)
        groups, values = initial.shape
        if self.shared and width > 1:
            parameters = self.parameters[:1]
        else:
            parameters = _columns(self.parameters[part], width).reshape(groups, together * count)
        own = len(self.roots) > 1
        scales = self.deviations[part] if own else self.deviations.repeat(together, axis=0)
        drift, amplitude = (address_of(field, GROUP_KINDS) for field in fields)
        like = Group(
            drift=drift,
            amplitude=amplitude,
            size=size,
            cells=together,
            row_length=count,
            coloured=self.correlation_time > 0,
            floors=_columns(np.tile(self.floors, (together, 1)), together)[0],
            room=np.empty(2 * size),
            work=aligned(4, values),
            parameters=np.empty(0),
            scales=np.empty(0),
        )
        results = aligned(groups, 3, values + together)
        results[:, 0, :values] = initial
        integrate_groups(
            keys,
            like,
            parameters,
            _columns(scales, together),
            self.roots[part] if own else self.roots,
            self.schedule,
            self.schedule.dt / self.correlation_time if like.coloured else math.inf,
            increment_space(size, together),
            results,
            trajectory,
        )
        by_cell = results.reshape(groups, 3, size + 1, together).transpose(0, 3, 1, 2)
        return by_cell.reshape(len(keys), 3, size + 1)


def _columns(rows: FloatArray, together: int) -> FloatArray:
    """A copy in which each so many rows are transposed, and become one."""
    groups, count = len(rows) // together, rows.shape[1]
    columns = aligned(groups, count, together)
    columns[:] = rows.reshape(groups, together, count).mT
    return columns.reshape(groups, together * count)


@lru_cache(maxsize=64)
def _single(field: Any) -> Any:
    on_group = cell_by_cell(field)
    on_group.compile(GROUP_KINDS)
    return on_group


@lru_cache(maxsize=32)
def _wide(drift: Any, amplitude: Any, shared: bool) -> list[Any]:
    """Both in lanes or neither, since one might write to the parameters that the other reads.

    They are compiled at the first call, however few its cells, so that no later call is slow.
    """
    fields = []
    for field in (drift, amplitude):
        try:
            # On a Numba that breaks this module, the cells can still run one by one.
            from ensemble_kernels.sde.lanes import in_lanes

            with warnings.catch_warnings(action="ignore"):
                fields.append(in_lanes(field, shared))
                fields[-1].compile(GROUP_KINDS)
        except Exception as error:  # What Numba raises for an unknown type is of many kinds.
            reason = "\n".join(str(error).splitlines()[:8]) or repr(error)
            log.info("Cells are computed one by one, because of `%s`: %s", field.__name__, reason)
            return []
    return fields
