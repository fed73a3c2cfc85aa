"""A model's equations, and one run of them: what settling and every experiment are made of."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ensemble.arrays import FloatArray, Keys
from ensemble.ecology.community import AT_REST, MAX_STEPS, OUTCOMES, TOLERANCE
from ensemble_kernels.calls import address_of
from ensemble_kernels.ode import integration
from ensemble_kernels.ode.system import DERIVATIVE_KINDS, JACOBIAN_KINDS, Equation


class Run(NamedTuple):
    """How a run ended. What it did not reach is NaN."""

    outcome: str
    """One of `OUTCOMES`, or "lost" if it was to stop at the first extinction, and did."""
    steps: int
    trajectory: FloatArray
    final: FloatArray
    mean: FloatArray
    """The equilibrium if there is one, and else the mean over the last half of the run."""
    equilibrium: FloatArray
    matrix: FloatArray
    """The Jacobian at the equilibrium, with zeros for the extinct."""

    @property
    def end(self) -> FloatArray:
        """The state to go on from."""
        return self.equilibrium if self.outcome in AT_REST else self.final


@dataclass(frozen=True, eq=False, repr=False)
class Dynamics:
    """The functions are Numba's, in the forms that `kernels.ode.system` describes."""

    species: tuple[Hashable, ...]
    derivative: Any
    jacobian: Any
    parameters: FloatArray
    extinct_below: FloatArray
    mortality: FloatArray
    """The rates per head of which a press adds a multiple."""
    duration: float
    tolerance: float = TOLERANCE
    max_steps: int = MAX_STEPS
    reads_time: bool = False

    def __repr__(self) -> str:
        return f"<dynamics of {len(self.species)} species>"

    def run(self, initial: FloatArray, times: FloatArray | None = None) -> Run:
        """To `duration`, stopping early only where the rest is known to the tolerance."""
        near = 0.0 if self.reads_time else min(self.tolerance, integration.NEAR)
        stops = np.array([self.duration / 2, self.duration])
        if times is None:
            return self._run(initial, stops, near)
        stops = np.union1d(stops, times)
        run = self._run(initial, stops, near)
        return run._replace(trajectory=run.trajectory[stops.searchsorted(times)])

    def trial(self, initial: FloatArray, press: Any = 0.0, *, until_loss: bool = False) -> Run:
        """A run of which only the end matters, under `press` times more mortality."""
        stops = np.array([self.duration / 2, self.duration])
        return self._run(initial, stops, integration.NEAR, press, until_loss)

    def jacobian_at(self, equilibrium: FloatArray) -> FloatArray:
        return self._run(equilibrium, np.empty(0), integration.NEAR).matrix

    def with_noise(
        self, initial: FloatArray, key: Keys, noise_sd: float, dt: float, steps: int, skipped: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The last state, and the means and variances of each variable and then of their sum."""
        state, moments = np.array(initial, dtype=float), np.zeros((2, len(initial) + 1))
        options = float(noise_sd), float(dt), steps, skipped
        equation = self._equation(0.0)
        outcome = integration.integrate_with_noise(
            equation, state, np.array(key), *options, moments
        )
        if outcome != integration.MOVING:
            state[:] = moments[:] = np.nan
        return state, moments[0], moments[1] / (2 * (steps - skipped))

    def _equation(self, press: Any) -> Equation:
        return Equation(
            derivative=address_of(self.derivative, DERIVATIVE_KINDS),
            jacobian=address_of(self.jacobian, JACOBIAN_KINDS) if self.jacobian else 0,
            parameters=self.parameters,
            threshold=self.extinct_below,
            mortality=press * self.mortality,
            tolerance=self.tolerance,
            # A long step from a quiet state could pass over a change that comes later.
            longest_step=self.duration / 1000 if self.reads_time else math.inf,
            most_steps=self.max_steps,
        )

    def _run(
        self,
        initial: FloatArray,
        stops: FloatArray,
        near: float,
        press: Any = 0.0,
        until_loss: bool = False,
    ) -> Run:
        n = len(initial)
        states, integrals = np.full((2, len(stops), n), np.nan)
        rest, matrix = np.full(n, np.nan), np.full((n, n), np.nan)
        start, results = np.array(initial, dtype=float), (states, integrals, rest, matrix)
        equation = self._equation(press)
        code, steps = integration.integrate(equation, start, stops, near, until_loss, *results)
        outcome, mean = (*OUTCOMES, "lost")[code], rest
        if outcome == "moving" and len(stops):
            half = self.duration / 2
            mean = (integrals[-1] - integrals[stops.searchsorted(half)]) / half
        return Run(outcome, steps, states, states[-1] if len(stops) else start, mean, rest, matrix)
