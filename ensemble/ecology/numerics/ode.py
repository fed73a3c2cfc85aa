"""A user's own differential equation, run by the integrator of the built-in models."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ensemble.arrays import FloatArray, IntArray
from ensemble.checks import check_numbers, check_values, real_array
from ensemble.ecology.community import AT_REST, MAX_STEPS, TOLERANCE, Community, Settled
from ensemble.ecology.labels import Axes
from ensemble.ecology.models.network import Network
from ensemble.ecology.numerics.dynamics import Dynamics
from ensemble.ecology.numerics.fields import (
    FORM,
    checked_field,
    compile_field,
    python_of,
    reads_time,
    rows,
)
from ensemble.errors import InputError
from ensemble_kernels.calls import address_of
from ensemble_kernels.ode.system import DERIVATIVE_KINDS


@dataclass(frozen=True, eq=False)
class ODEResult:
    """What `integrate_ode` returns. States that a cell did not reach are NaN.

    Attributes
    ----------
    outcome : ndarray of str, shape (cells,)
        How each run ended:

        - "equilibrium": within 0.1% of a stable equilibrium;
        - "neutral": at rest on an equilibrium that it would not return to, as on a line of them;
        - "moving": on a cycle, in chaos, or still on its way;
        - "unbounded": a variable passed 1e30;
        - "unfinished": it ran out of steps, or the derivative was not finite.
    final : ndarray, shape (cells, variables)
        The state at `duration`. An extinct species is exactly 0.
    equilibrium : ndarray, shape (cells, variables)
        The equilibrium, solved to rounding error. NaN for a cell that is not at one.
    mean : ndarray, shape (cells, variables)
        That equilibrium, or for a moving cell the mean over the last half of the run.
    trajectory : ndarray, shape (cells, times, variables)
        The states at `times`.
    times : ndarray
        As given.
    steps : ndarray of int, shape (cells,)
        The steps taken, refused ones included.

    Examples
    --------
    >>> from ensemble import ecology
    >>> def logistic(time, state, parameters, out):
    ...     out[0] = state[0] * (1 - state[0] / 10)
    >>> run = ecology.integrate_ode(logistic, {"yeast": 1}, duration=100, times=[0, 2])
    >>> run.trajectory.round(3).tolist(), run.community()
    ([[[1.0], [4.509]]], <community of 1 species: yeast>)
    """

    outcome: NDArray[np.str_]
    final: FloatArray
    equilibrium: FloatArray
    mean: FloatArray
    trajectory: FloatArray
    times: FloatArray
    steps: IntArray
    _models: list[Dynamics] = field(init=False, repr=False)

    def community(
        self, cell: int = 0, *, mortality: Any = 1.0, network: Network | None = None
    ) -> Community:
        """One cell's survivors, with their Jacobian and their dynamics, for `stability_profile`.

        Parameters
        ----------
        cell : int
            Which cell.
        mortality : float, array_like or dict
            Each species' own death rate per head, in 1/time. A `press` of 0.1 adds a tenth of it.
        network : Network, optional
            Who eats whom, for topological robustness. By default it is read off the Jacobian.

        Returns
        -------
        Community
            It has the cell's `outcome`. Without an equilibrium its matrix is NaN.
        """
        check_numbers(cell=cell, whole=True, minimum=0, maximum=len(self.outcome) - 1)
        model, outcome = self._models[cell], str(self.outcome[cell])
        if model.reads_time:
            raise InputError(
                "The derivative uses `time`, so its equations change and have no equilibrium to "
                "measure. For a community, give one that does not use its first argument."
            )
        axes = Axes()
        axes.order("initial", "species", (len(model.species),), 0, model.species, unique=True)
        rates = axes.each("mortality", mortality, "species")
        check_values("mortality", rates, above=0)
        state = (self.equilibrium if outcome in AT_REST else self.final)[cell]
        if (state < 0).any():
            raise InputError(
                f'"{model.species[state.argmin()]}" ends at {state.min():.3g}, and a community\'s '
                "variables are abundances. Write the model so that none is negative."
            )
        matrix = model.jacobian_at(state) if outcome in AT_REST else None
        settled = Settled.among(outcome, state, matrix, replace(model, mortality=rates))
        return settled.community(network)


def integrate_ode(
    derivative: Any,
    initial: Any,
    *,
    duration: float,
    parameters: ArrayLike = (),
    times: ArrayLike = (),
    extinct_below: Any = 1e-9,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> ODEResult:
    """Integrate dX/dt = f(t, X) for one cell or many, and say how each run ends.

    Steps adapt, and the method changes by itself where the equations are stiff. A run stops early
    once it is on an equilibrium to within the tolerance. Memory does not grow with `duration`.

    Parameters
    ----------
    derivative : function
        A Numba function `(time, state, parameters, out)` that writes f to `out`. Define it once,
        outside a job: each new function is compiled anew. If it uses `time`, no equilibrium is
        looked for, and no step is longer than a thousandth of the run.
    initial : array_like or dict
        The first state, as (variables,) for all cells or as (cells, variables). The keys of a dict
        or the columns of a DataFrame name the species.
    duration : float
        The length of the run, in the model's unit of time.
    parameters : array_like
        Numbers for the function, as (count,) for all cells or as (cells, count).
    times : array_like
        Times, from 0 to `duration`, at which to keep the state.
    extinct_below : float, array_like or dict
        A species that falls under this abundance is 0 from then on. Give 0 for a variable that
        cannot go extinct, such as a nutrient with an inflow, or one that may be negative.
    tolerance : float
        The error allowed in a step, relative to each variable.
    max_steps : int
        After this many steps a cell is "unfinished".

    Returns
    -------
    ODEResult
        Each cell's outcome, last state, equilibrium and trajectory. Its method `community` gives
        what `stability_profile` takes.

    Examples
    --------
    >>> from ensemble import ecology
    >>> def predation(time, state, parameters, out):
    ...     prey, predator = state
    ...     eaten = prey * predator / (1 + prey)
    ...     out[0] = prey * (1 - prey / parameters[0]) - eaten
    ...     out[1] = eaten - 0.5 * predator
    >>> run = ecology.integrate_ode(predation, [1, 1], parameters=[[2], [4]], duration=1000)
    >>> run.outcome.tolist(), run.equilibrium.round(6).tolist()
    (['equilibrium', 'moving'], [[1.0, 1.0], [nan, nan]])
    """
    check_numbers(duration=duration, above=0)
    check_numbers(tolerance=tolerance, minimum=1e-13, maximum=1e-2)
    check_numbers(max_steps=max_steps, whole=True, minimum=1, maximum=2**53)
    axes = Axes()
    start = axes.take("initial", initial, ("species",), ("cell", "species"), any_names=True)
    given = np.atleast_1d(real_array("parameters", parameters))
    cells = max(len(values) if values.ndim > 1 else 1 for values in (start, given))
    start, values = rows("initial", start, cells), rows("parameters", given, cells)
    species = tuple(axes.labels.get("species", range(start.shape[1])))
    floors = axes.each("extinct_below", extinct_below, "species")
    check_values("extinct_below", floors, minimum=0)
    kept = np.atleast_1d(real_array("times", times))
    if kept.ndim > 1:
        raise InputError(f"times has shape {kept.shape}. Give one list of times for all cells.")
    check_values("times", kept, minimum=0, maximum=duration)
    compiled = _callable_by_address(checked_field("derivative", derivative, start[0], values[0]))
    limits = float(duration), float(tolerance), int(max_steps), reads_time(compiled)
    models = [
        Dynamics(species, compiled, None, row, floors, np.ones(len(species)), *limits)
        for row in values
    ]
    for model, state in zip(models, start, strict=True):
        _check_species(model, state)
    names = ("outcome", "final", "equilibrium", "mean", "trajectory", "steps")
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for model, state in zip(models, start, strict=True):
        run = model.run(state, kept if kept.size else None)
        run = run if kept.size else run._replace(trajectory=run.trajectory[:0])
        for name, column in columns.items():
            column.append(getattr(run, name))
    result = ODEResult(times=kept, **{name: np.array(column) for name, column in columns.items()})
    vars(result)["_models"] = models
    return result


def _callable_by_address(compiled: Any) -> Any:
    if DERIVATIVE_KINDS not in compiled.overloads:  # It was declared with a signature of its own.
        compiled = compile_field(python_of(compiled))
    if not address_of(compiled, DERIVATIVE_KINDS):
        raise InputError(f"`derivative` returns a value. It must return nothing: take {FORM}.")
    return compiled


def _check_species(model: Dynamics, initial: FloatArray) -> None:
    """Only what stays at 0 by itself may be held there: anything else would be silently wrong."""
    state, slopes = np.where(initial == 0, np.abs(initial).max() or 1.0, initial), initial.copy()
    for i in np.flatnonzero(model.extinct_below).tolist():
        kept, state[i] = state[i], 0.0
        model.derivative(0.0, state, model.parameters.copy(), slopes)
        state[i] = kept
        if initial[i] < 0 or abs(slopes[i]) > 0:
            fault = "starts negative" if initial[i] < 0 else "changes even when it is 0"
            raise InputError(
                f'The variable "{model.species[i]}" {fault}, so it is no species that can go '
                "extinct. Give extinct_below = 0, or a list of thresholds with a 0 in its place."
            )
