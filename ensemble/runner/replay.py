"""Computing stored cells again, here, to see that they give the same."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, overload

import numpy as np

from ensemble.campaign.grid import Grid, as_array, cell_in, region_of
from ensemble.campaign.job.live import running_here
from ensemble.campaign.values import Locator
from ensemble.checks import check_numbers
from ensemble.cube.deposit.sources import extract_input
from ensemble.cube.query.selection import Labels, positions
from ensemble.cube.storage.layout import DONE, STATES, STATUS
from ensemble.cube.storage.ledger import Ledger
from ensemble.cube.storage.manifest import Manifest
from ensemble.cube.storage.store import Store
from ensemble.cube.storage.zipped import ZipPath
from ensemble.errors import InputError, suggestion
from ensemble.runner.preparation import stored_job
from ensemble.runner.processes import one_thread
from ensemble.runner.worker.evaluate import Evaluator, Results
from ensemble.runner.worker.platforms import this_platform

_ROUNDING = 1e-8
"""Half the digits of a float64: room for the error that a long calculation gathers."""
_SMALLEST_SHARE = 1e-6


@dataclass(frozen=True)
class Replay:
    """One cell, as the cube has it and as it comes out now."""

    cell: dict[str, Any]
    status: str
    """In the cube: pending, done, failed or skipped."""
    stored: dict[str, np.ndarray]
    computed: dict[str, np.ndarray]
    error: str | None
    """The traceback, if it failed now."""
    stored_on: tuple[str, ...] = ()
    """The platforms that computed the cell's block, if the cube recorded them."""
    computed_on: str = ""

    @property
    def differing(self) -> list[str]:
        """The outputs that are not the same to the bit."""
        pairs = ((name, stored, self.computed[name]) for name, stored in self.stored.items())
        # Only NaN differs from itself, and `isnan` cannot look at categories.
        return [name for name, a, b in pairs if ((a != b) & ((a == a) | (b == b))).any()]

    @property
    def differences(self) -> dict[str, float]:
        """The largest relative difference in each output that is not the same to the bit."""
        return {
            name: _difference(self.stored[name], self.computed[name]) for name in self.differing
        }

    @property
    def agrees(self) -> bool:
        """Whether the outputs are identical, or differ by rounding that the platform explains."""
        if self.differing and self.stored_on == (self.computed_on,):
            return False
        return all(size <= _rounding(self.stored[name]) for name, size in self.differences.items())


def _rounding(values: np.ndarray) -> float:
    """A float32 can show no difference smaller than its last place."""
    last_place = float(np.finfo(values.dtype).eps) if values.dtype.kind in "fc" else 0.0
    return max(_ROUNDING, 4 * last_place)


def _difference(one: np.ndarray, other: np.ndarray) -> float:
    """Relative to each value, but what is all but 0 beside the output's largest is only noise."""
    one, other = np.atleast_1d(one, other)
    unequal = (one != other) & ~(np.isnan(one) & np.isnan(other))
    sizes = np.maximum(np.abs(one), np.abs(other))
    if not np.isfinite(sizes[unequal]).all():
        return math.inf
    sizes = np.maximum(sizes[unequal], _SMALLEST_SHARE * sizes[np.isfinite(sizes)].max())
    return float(np.abs(one[unequal] / sizes - other[unequal] / sizes).max())


@overload
def replay(cube: str | os.PathLike[str], sel: Mapping[str, Any]) -> Replay: ...
@overload
def replay(cube: str | os.PathLike[str], *, cells: int) -> list[Replay]: ...
def replay(
    cube: str | os.PathLike[str], sel: Mapping[str, Any] | None = None, *, cells: int | None = None
) -> Replay | list[Replay]:
    """Compute one cell, or a random few, again in this process, to check or to debug them.

    Nothing is written. This runs code from the cube, so replay only cubes that you trust.

    Parameters
    ----------
    cube : path
        The cube's folder, or its pack.
    sel : mapping, optional
        The cell's value on each axis, and its `replicate`. Those of length 1 may be left out.
    cells : int, optional
        In place of `sel`: how many of the done cells to choose at random, afresh at each call.

    Returns
    -------
    Replay or list of Replay
        An object with these attributes, or with `cells` a list of them.

        - `cell`: the cell's label on each axis, and its replicate.
        - `status`: its state in the cube: "pending", "done", "failed" or "skipped".
        - `stored`, `computed`: each output's values, in the cube and now.
        - `differing`: the names of the outputs in which those two are not identical.
        - `differences`: for each of those, the largest difference relative to the value, or to
          a millionth of the output's largest value if that is more. It is infinite if only one
          of two values is finite.
        - `stored_on`, `computed_on`: the CPU types and numerical libraries that computed the
          cell's block, if the cube recorded them, and those of this process.
        - `agrees`: whether the outputs are identical, or else within 1e-8 of each other and not
          known to come from the same CPU type and libraries.
        - `error`: the traceback if the cell failed now, or else None.

    Examples
    --------
    >>> import ensemble
    >>> from pathlib import Path
    >>> _ = Path("model.py").write_text('''
    ... import ensemble
    ... @ensemble.job(outputs={"height": ensemble.Output("A random height")})
    ... def draw(rng, *, mean: float = 0.0):
    ...     return {"height": rng.normal(mean)}
    ... ''')
    >>> campaign = ensemble.Campaign("model.py:draw", sweep={"mean": [0, 10]}, replicates=50)
    >>> cube = ensemble.run(campaign, "draws.zarr", workers=0, block=50)
    >>> again = ensemble.replay("draws.zarr", {"mean": 10, "replicate": 3})
    >>> again.status, again.differing
    ('done', [])
    >>> [one.agrees for one in ensemble.replay("draws.zarr", cells=3)]
    [True, True, True]
    """
    if cells is not None:
        if sel:
            raise InputError("Give either sel, for one cell, or cells, for a random few.")
        return list(replay_at_random(cube, cells))
    manifest = Manifest.read(cube)
    (result,) = _replays(manifest, Ledger(manifest), [_cell(manifest.spec.grid, sel or {})])
    return result


def replay_at_random(cube: str | os.PathLike[str], count: int) -> Iterator[Replay]:
    """Each done cell is as likely as any other. If there are under `count`, all are taken."""
    check_numbers(cells=count, whole=True, minimum=1)
    manifest = Manifest.read(cube)
    ledger = Ledger(manifest)
    return _replays(manifest, ledger, _random_cells(manifest, ledger, count))


def _random_cells(manifest: Manifest, ledger: Ledger, count: int) -> list[tuple[int, ...]]:
    """The ledger counts each block's done cells, so only the chosen blocks are read."""
    records = [record for _, record in sorted(ledger.records.items()) if record.done]
    if not records:
        raise InputError(f"{manifest.path} has no done cell to check. Resume it first.")
    ends, store, cells = np.cumsum([record.done for record in records]), Store(manifest), []
    chosen = np.sort(np.random.default_rng().choice(ends[-1], min(count, ends[-1]), replace=False))
    holders = np.searchsorted(ends, chosen, side="right")
    for holder in np.unique(holders):
        record = records[holder]
        done = np.flatnonzero(store.read(STATUS, record.block, record) == DONE)
        ranks = chosen[holders == holder] - (ends[holder] - record.done)
        cells += [cell_in(manifest.tiling.region(record.block), index) for index in done[ranks]]
    return cells


def _replays(
    manifest: Manifest, ledger: Ledger, cells: Iterable[tuple[int, ...]]
) -> Iterator[Replay]:
    spec, store = manifest.spec, Store(manifest)
    shown = {name: spec.outputs[name].shown for name in spec.variables}
    job = stored_job(spec)
    is_live = running_here(job) if spec.job.kind == "object" else nullcontext()
    with _inputs_on_disk(manifest) as locate, one_thread(), is_live:
        evaluate = Evaluator(job, spec, locate)
        for cell in cells:
            block = manifest.tiling.holding(cell)
            within = tuple(at % edge for at, edge in zip(cell, manifest.edges, strict=True))
            record, results = ledger.records.get(block), Results.blank(spec, region_of(cell))
            evaluate(results, np.ones(1, bool))
            errors = (error["traceback"] or error["message"] for error in results.failures.errors)
            yield Replay(
                cell=spec.grid.labels(cell),
                status=STATES[store.read(STATUS, block, record)[within]],
                stored={n: shown[n](store.read(n, block, record)[within]) for n in shown},
                computed={name: shown[name](results.values[name][0]) for name in shown},
                error=next(errors, None),
                stored_on=record.platforms if record else (),
                computed_on=this_platform(),
            )


@contextmanager
def _inputs_on_disk(manifest: Manifest) -> Iterator[Locator]:
    """A job opens its inputs by name, so those of a pack are copied out as it needs them."""
    if not isinstance(manifest.path, ZipPath):
        yield manifest.input_path
        return
    with tempfile.TemporaryDirectory(prefix="ensemble-inputs-") as folder:

        @cache
        def locate(reference: str) -> Path:
            if reference not in manifest.spec.inputs:
                raise InputError(f'{manifest.path} names an input that it lacks, "{reference}".')
            return extract_input(manifest, reference, Path(folder, reference))

        yield locate


def _cell(grid: Grid, sel: Mapping[str, Any]) -> tuple[int, ...]:
    labels: dict[str, Labels] = {axis.name: as_array(axis.labels) for axis in grid.axes}
    labels["replicate"] = range(grid.replicates)
    for name in sel:
        if name not in labels:
            raise InputError(f'The cube has no axis "{name}". {suggestion(name, labels)}')
    cell = []
    for name, index in labels.items():
        found = positions(name, index, sel[name]) if name in sel else slice(None)
        chosen = range(len(index))[found] if isinstance(found, slice) else found
        if len(chosen) != 1:
            raise InputError(f"One cell needs one value of {name}, as in --sel {name}={index[0]}.")
        cell.append(int(chosen[0]))
    return tuple(cell)
