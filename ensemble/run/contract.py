"""Holding what a job returns to what it declared."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ensemble.campaign.arguments import extent, size_of
from ensemble.campaign.job import Job
from ensemble.campaign.spec import Spec
from ensemble.errors import suggestion
from ensemble.run.failures import OutputError

Shape = tuple[int, ...]


class Contract:
    def __init__(self, job: Job, spec: Spec) -> None:
        self._outputs = job.outputs
        # A later release of a job may offer outputs that this cube was made without.
        self._kept = [(name, tuple(job.outputs[name].dims.values())) for name in spec.outputs]

    def checked(
        self, result: Any, arguments: Mapping[str, Any], cells: Shape
    ) -> Iterator[tuple[str, np.ndarray]]:
        """Each output that is not empty at this point. `cells` is () or the batch's length."""
        if type(result) is not dict and not isinstance(result, Mapping):
            found = type(result).__name__
            raise OutputError(f"the job must return a dict of its outputs, not a {found}.")
        for name in result:
            if name not in self._outputs:
                offer = suggestion(name, self._outputs)
                raise OutputError(f'the job declares no output "{name}". {offer}')
        for name, rules in self._kept:
            inner = tuple(size_of(extent(rule, arguments)) for rule in rules) if rules else ()
            if 0 not in inner:
                if name not in result:
                    raise OutputError(f'the job did not return its output "{name}".')
                yield name, _numbers(name, result[name], cells, inner)


def _numbers(name: str, value: Any, cells: Shape, inner: Shape) -> np.ndarray:
    values = np.asarray(value)
    if values.dtype.kind not in "fiub":
        found = type(value).__name__ if values.ndim == 0 else f"an array of {values.dtype}"
        raise OutputError(f'the output "{name}" must hold real numbers, not {found}.')
    if values.shape != (expected := cells + inner):
        hint = ": a row for each key" if cells else "" if inner else ". An array needs dims"
        raise OutputError(f'the output "{name}" has shape {values.shape}, not {expected}{hint}.')
    if values is not value and hasattr(value, "filled"):  # Masked, which `asarray` forgets.
        return np.asarray(value.astype(float).filled(np.nan))
    return values
