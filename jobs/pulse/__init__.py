"""The job `pulse`: what it takes, what it refuses, and what it gives."""

from typing import Annotated, Literal

import numpy as np

import ensemble
from ensemble import Parameter
from ensemble.arrays import FloatArray, Keys
from ensemble.ecology.outputs import for_job
from ensemble.ecology.pulse import schedule
from ensemble.ecology.pulse.fitting import Estimator
from ensemble.ecology.pulse.outputs import OUTPUTS

System = Literal["single", "patches", "species"]


def _nodes(model: System, nodes: int) -> int:
    return 1 if model == "single" else nodes


def _kept(keep_trajectory: bool, duration: float, burn_in: float, interval: float) -> int:
    return schedule.sample_count(duration, burn_in, interval) if keep_trajectory else 0


def _check_schedule(
    model: System, nodes: int, duration: float, burn_in: float, interval: float, pulse_rate: float
) -> None:
    schedule.check_schedule(_nodes(model, nodes), duration, burn_in, interval, pulse_rate)


def _check_correlation(model: System, nodes: int, pulse_correlation: float | None) -> None:
    schedule.check_pulse_correlation(_nodes(model, nodes), pulse_correlation or 0.0)


def _check_rates(growth_mean: float, dispersal: float, loss: float, duration: float) -> None:
    schedule.check_stiffness(growth_mean + dispersal + loss, duration)


def _check_lags(lags: tuple[float, ...], duration: float) -> None:
    if len(set(lags)) < len(lags) or not all(0 < lag <= duration for lag in lags):
        raise ensemble.InputError(
            f"lags is {list(lags)}. Give different times, above 0 and up to the duration of "
            f"{duration:g}."
        )


def _cost(
    model: System, nodes: int, duration: float, burn_in: float, interval: float, pulse_rate: float
) -> float:
    """Roughly microseconds."""
    n = _nodes(model, nodes)
    events = (duration - burn_in) / interval + 5 * duration * pulse_rate
    matrix = events * n**2 / 8000 + n**3 / 1000 if model == "species" else 0
    return 30 + events * (n + 1) / 130 + matrix


def _rehearse() -> None:
    from ensemble.ecology.pulse.fitting import Intervals, fit_columns

    options = {"fit_equilibrium": False, "fit_pulse_mean": False, "fit_error": False}
    fit_columns(np.eye(4), Intervals.even(1.0, np.ones(3, int)), "likelihood", **options)


@ensemble.job(
    batched=True,
    outputs=for_job(
        OUTPUTS,
        scale=lambda model, nodes: range(1, _nodes(model, nodes) + 1),
        patch=lambda model, nodes: nodes if model == "patches" else 0,
        observation=_kept,
        node=_nodes,
        lag=lambda lags: lags or 0,
    ),
    checks=[_check_schedule, _check_correlation, _check_rates, _check_lags],
    cost=_cost,
    figures="ensemble_jobs.pulse.figures",
)
def pulse(
    keys: Keys,
    *,
    model: Annotated[
        System, Parameter("One population, patches joined by dispersal, or competing species")
    ] = "single",
    nodes: Annotated[int, Parameter("Patches or species; `single` has one", minimum=1)] = 30,
    growth_mean: Annotated[float, Parameter("Mean return rate r of a node", above=0)] = 1.0,
    growth_sd: Annotated[float, Parameter("Spread of r among patches or species", minimum=0)] = 0.1,
    capacity_mean: Annotated[float, Parameter("Mean capacity K of a patch", above=0)] = 1.0,
    capacity_sd: Annotated[float, Parameter("Spread of K among patches", minimum=0)] = 0.1,
    dispersal: Annotated[float, Parameter("Mean rate D of leaving a patch", minimum=0)] = 1.0,
    dispersal_sd: Annotated[float, Parameter("Spread of D among patches", minimum=0)] = 0.0,
    loss: Annotated[float, Parameter("Rate L of loss from every patch", minimum=0)] = 0.0,
    interaction_mean: Annotated[
        float,
        Parameter(
            "Mean effect between species; negative is competition, unlike in `variability`",
            maximum=0,
        ),
    ] = -0.5,
    interaction_sd: Annotated[float, Parameter("Spread of those effects", minimum=0)] = 0.1,
    unstable: Annotated[
        Literal["redraw", "keep"], Parameter("Draw an unstable community again, or measure it")
    ] = "redraw",
    max_redraws: Annotated[
        int, Parameter("Redraws after which a cell is flagged and not measured", minimum=0)
    ] = 100,
    pulse_rate: Annotated[float, Parameter("Pulses λ in a unit of time", above=0)] = 1.0,
    pulse_mean: Annotated[float, Parameter("Mean jump of a node at a pulse")] = 0.0,
    pulse_sd: Annotated[float, Parameter("Standard deviation σ of a jump", minimum=0)] = 0.1**0.5,
    pulse_correlation: Annotated[
        float | None,
        Parameter(
            "Correlation of two nodes' jumps; unless set, 0.5 for patches and 0 for species",
            minimum=-1,
            maximum=1,
        ),
    ] = None,
    duration: Annotated[float, Parameter("Length of the run, with the burn-in", above=0)] = 120.0,
    burn_in: Annotated[
        float,
        Parameter(
            "Time before the first sample; not a share, as it is in `metacommunity`", minimum=0
        ),
    ] = 20.0,
    interval: Annotated[float, Parameter("Time between samples", above=0)] = 0.1,
    estimator: Annotated[
        Estimator,
        Parameter(
            "Quasi-likelihood, the paper's Eq. 7 on squares, or uncorrected: from every "
            "interval, or from lone pulses as in the authors' scripts"
        ),
    ] = "likelihood",
    keep_trajectory: Annotated[bool, Parameter("Store every sample of every node")] = False,
    disturbance: Annotated[
        Literal["fitted", "true_pulses"],
        Parameter("σ from the estimator, or from the pulses themselves as in the authors' scripts"),
    ] = "fitted",
    lags: Annotated[
        tuple[float, ...], Parameter("Times after a pulse at which to give `return_rate`")
    ] = (),
) -> dict[str, FloatArray]:
    """Resilience, disturbance and variance across scales, under pulses (Clark et al. 2021).

    Deviations decay linearly and jump at Poisson times, and are followed with no time step. Each
    measure is taken on the sum of the first 1, 2, … nodes, beside the scaling laws' prediction.
    """
    from ensemble.ecology.models.random_communities import Normal, PatchModel, SpeciesModel
    from ensemble.ecology.pulse.experiment import Measurement, Pulses, SampleTimes, run
    from ensemble_kernels.jit.ahead import compile_ahead

    if estimator == "likelihood":
        compile_ahead(_rehearse)
    nodes = _nodes(model, nodes)
    growth = Normal(growth_mean, 0.0 if model == "single" else growth_sd)
    community: PatchModel | SpeciesModel
    if model == "patches":
        capacity = Normal(capacity_mean, capacity_sd)
        community = PatchModel(nodes, growth, capacity, Normal(dispersal, dispersal_sd), loss)
    else:
        competition = Normal(-interaction_mean, interaction_sd)
        community = SpeciesModel(nodes, growth, competition, unstable == "keep", max_redraws)
    if pulse_correlation is None:
        pulse_correlation = 0.5 if model == "patches" else 0.0
    pulses = Pulses(duration, pulse_rate, pulse_mean, pulse_sd, pulse_correlation)
    sampling = SampleTimes(burn_in, interval, schedule.sample_count(duration, burn_in, interval))
    measurement = Measurement(estimator, disturbance == "true_pulses", lags, keep_trajectory)
    return run(keys, community, pulses, sampling, measurement)
