"""When a point has enough replicates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ensemble.arrays import FloatArray

DEFAULT_MINIMUM = 30


@dataclass(frozen=True)
class Precision:
    """A point stops at the first checkpoint n at which its first n replicates meet the target.

    The checkpoints depend on `minimum` alone, so blocks, workers and restarts cannot move a stop,
    and a tighter target or a higher ceiling can only move it later.
    """

    output: str
    standard_error: float
    minimum: int = DEFAULT_MINIMUM

    def checkpoints(self, below: int) -> Iterator[int]:
        """Each is a quarter beyond the last: few looks, and at most 25% more cells than needed."""
        count = self.minimum
        while count < below:
            yield count
            count += -(-count // 4)

    def is_met(self, values: FloatArray) -> bool:
        """Whether every element of one point's output, replicates first, is known well enough.

        Failed cells and NaN results do not count. Padding, which is always NaN, is ignored.
        """
        columns = np.array(values.reshape(len(values), -1).T, order="C")
        counts = np.count_nonzero(~np.isnan(columns), axis=1)
        columns, counts = columns[counts > 0], counts[counts > 0]
        if not len(counts) or counts.min() < self.minimum or np.isinf(columns).any():
            return False
        errors = np.nanstd(columns, axis=1, ddof=1) / np.sqrt(counts)
        return bool(errors.max() <= self.standard_error)
