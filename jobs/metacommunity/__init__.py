"""The `metacommunity` job (Jarillo, Cao-García and De Laender 2022)."""

from pathlib import Path
from typing import Annotated

import numpy as np

import ensemble
from ensemble import Parameter
from ensemble.arrays import FloatArray, Keys
from ensemble.ecology.metacommunity.outputs import OUTPUTS, SAMPLED_MEASURES, Protocol
from ensemble.ecology.models.landscape import Topology, read_landscape
from ensemble.ecology.numerics.stepping import Scheme, Stepping, step_count, stored_times
from ensemble.ecology.outputs import for_job
from ensemble.errors import InputError
from ensemble.readers.cache import read_once

PATCHES = 10
_CV = "its standard deviation over its mean"


def _patch_count(topology: Topology | Path, patches: int) -> int:
    return (
        len(read_once(read_landscape, topology).patches) if isinstance(topology, Path) else patches
    )


def _check_landscape(topology: Topology | Path, patches: int, sample_size: int) -> None:
    count = _patch_count(topology, patches)
    if patches not in (PATCHES, count):
        raise InputError(f"patches is {patches}, but {topology} has {count}. Leave patches out.")
    if sample_size == 1 or sample_size > count:
        raise InputError(
            f"sample_size is {sample_size}, of {count} patches. An error needs at least two, and "
            "no more than there are. Give 0 to take no sample."
        )


def _check_times(
    duration: float, dt: float, burn_in: float, thin: int, settle_time: float, press_time: float
) -> None:
    Stepping(duration=duration, dt=dt, burn_in=burn_in, thin=thin, scheme="euler")
    step_count("settle_time", settle_time, dt)
    step_count("press_time", press_time, dt)


def _check_extras(protocol: Protocol, thin: int, by_node: bool, sample_size: int) -> None:
    if thin and (protocol == "press" or not by_node):
        raise InputError(
            "thin stores each population's biomass under noise, so it needs by_node = true and "
            'protocol "noise" or "both".'
        )
    if sample_size and protocol == "noise":
        raise InputError('sample_size samples the press, so it needs protocol "press" or "both".')


def _cost(
    topology: Topology | Path,
    patches: int,
    species: int,
    edge_probability: float,
    protocol: Protocol,
    scheme: Scheme,
    dt: float,
    duration: float,
    settle_time: float,
    press_time: float,
) -> float:
    """Vector operations, roughly. A normal costs about as much as two."""
    patches = _patch_count(topology, patches)
    joined = {"random": edge_probability, "complete": 1.0}.get(str(topology), 2 / patches)
    drift = (patches * (species + 6) + 2 * joined * patches**2) * -(-species // 12)
    drift *= 4 if scheme == "splitting" else 1
    noise = duration * (drift + 2 * patches * species) * (protocol != "press")
    return (noise + (settle_time + press_time) * drift * (protocol != "noise")) / dt


@ensemble.job(
    batched=True,
    outputs=for_job(
        OUTPUTS,
        patch=lambda topology, patches, by_node: _patch_count(topology, patches) if by_node else 0,
        species=lambda species, by_node: species if by_node else 0,
        measure=lambda sample_size: SAMPLED_MEASURES if sample_size else 0,
        time=stored_times,
    ),
    checks=[_check_landscape, _check_times, _check_extras],
    cost=_cost,
    figures="ensemble_jobs.metacommunity.figures",
)
def metacommunity(
    keys: Keys,
    *,
    patches: Annotated[int, Parameter("Patches, unless a file gives them", minimum=1)] = PATCHES,
    species: Annotated[int, Parameter("Competing species", minimum=1)] = 10,
    topology: Annotated[
        Topology | Path, Parameter("The kind of landscape, or a table of from, to and distance")
    ] = "random",
    edge_probability: Annotated[
        float, Parameter("Chance that a random landscape joins two patches", minimum=0, maximum=1)
    ] = 0.1,
    extent: Annotated[
        float | None, Parameter("Side of a generated landscape; by default `patches`", above=0)
    ] = None,
    channel_exponent: Annotated[
        float,
        Parameter("A dendritic landscape minimises Σ area to this power", minimum=0, maximum=1),
    ] = 0.5,
    growth_mean: Annotated[float, Parameter("Mean of r", units="1/time", above=0)] = 1.0,
    growth_cv: Annotated[float, Parameter(f"Spread of r: {_CV}", minimum=0)] = 0.1,
    self_regulation_mean: Annotated[
        float,
        Parameter(
            "Mean of a_ii, for each unit of biomass; not the rate d of `extinction`", above=0
        ),
    ] = 0.01,
    self_regulation_cv: Annotated[float, Parameter(f"Spread of a_ii: {_CV}", minimum=0)] = 0.1,
    competition_mean: Annotated[float, Parameter("Mean of a_ij", minimum=0)] = 0.001,
    competition_cv: Annotated[float, Parameter(f"Spread of a_ij: {_CV}", minimum=0)] = 0.1,
    dispersal_mean: Annotated[float, Parameter("Mean of m at distance 1", minimum=0)] = 1.0,
    dispersal_cv: Annotated[float, Parameter(f"Spread of m: {_CV}", minimum=0)] = 0.1,
    noise_mean: Annotated[float, Parameter("Mean of σ, which is exponential", minimum=0)] = 0.05,
    spatial_correlation: Annotated[
        float, Parameter("Of one species' noise in two patches", minimum=0, maximum=1)
    ] = 0.0,
    species_correlation: Annotated[
        float, Parameter("Of two species' noise in one patch", minimum=0, maximum=1)
    ] = 0.0,
    press_mean: Annotated[float, Parameter("Mean of ξ, the share of r that is lost")] = 0.5,
    press_cv: Annotated[float, Parameter(f"Spread of ξ: {_CV}", minimum=0)] = 0.25,
    protocol: Annotated[Protocol, Parameter("What to run; the other's outputs are NaN")] = "both",
    scheme: Annotated[Scheme, Parameter("Weak order 1, or positive and of order 2")] = "euler",
    dt: Annotated[float, Parameter("Step, divided where unstable", units="time", above=0)] = 0.25,
    duration: Annotated[float, Parameter("Length of the noise", units="time", above=0)] = 300.0,
    burn_in: Annotated[
        float,
        Parameter(
            "Share of the noise left out; not a time, as it is in `pulse`", minimum=0, below=1
        ),
    ] = 0.5,
    settle_time: Annotated[float, Parameter("Before the press", units="time", above=0)] = 100.0,
    press_time: Annotated[float, Parameter("Length of the press", units="time", above=0)] = 100.0,
    extinct_below: Annotated[
        float, Parameter("A population no larger is counted as extinct", units="biomass", minimum=0)
    ] = 1e-6,
    sample_size: Annotated[
        int, Parameter("Patches to sample for estimates of the whole; 0 for none", minimum=0)
    ] = 0,
    resamples: Annotated[int, Parameter("Bootstrap resamples of that sample", minimum=2)] = 1000,
    tolerance: Annotated[
        float, Parameter("Relative half-width for the required sample size", above=0)
    ] = 0.1,
    thin: Annotated[int, Parameter("Store every this many steps; 0 for none", minimum=0)] = 0,
    by_node: Annotated[bool, Parameter("Store the scales of patches and species too")] = True,
) -> dict[str, FloatArray]:
    """Stability of competing species in a landscape, at four scales, under noise and a press.

    Each cell draws a landscape and a Lotka-Volterra metacommunity, as Jarillo, Cao-García and
    De Laender (2022) do.
    """
    from ensemble.ecology.metacommunity.dynamics import in_chunks, rehearse
    from ensemble.ecology.metacommunity.measures import by_scale
    from ensemble.ecology.metacommunity.protocols import Experiment
    from ensemble.ecology.models.random_communities import MetacommunityModel
    from ensemble.ecology.models.random_landscapes import describe, draw_edges, repeat_edges
    from ensemble_kernels.jit.ahead import compile_ahead

    compile_ahead(rehearse)
    patches = _patch_count(topology, patches)
    model, experiment = MetacommunityModel.among(locals()), Experiment.among(locals())
    sizes = {"patch": patches * by_node, "species": species * by_node, "measure": 0, "time": 0}

    def compute(keys: Keys) -> dict[str, FloatArray]:
        if isinstance(topology, Path):
            edges = repeat_edges(read_once(read_landscape, topology), len(keys))
        else:
            edges, _ = draw_edges(
                keys, topology, patches, edge_probability, extent, channel_exponent
            )
        found, slope = experiment.run(keys, model.draw(keys, edges))
        found |= describe(edges, len(keys), patches)
        if sample_size and slope is not None:
            from ensemble.ecology.metacommunity.sampling import sample_patches

            sums = [found["biomass_community"], found["pressed_biomass_community"]]
            nodes = np.stack([*sums, by_scale(slope)["_community"]])
            found |= sample_patches(keys, nodes, sample_size, resamples, tolerance)
        return {
            name: values
            for name, values in found.items()
            if by_node or not {"patch", "species"} & set(OUTPUTS[name].dims)
        }

    found = in_chunks(compute, keys, patches, species, extra=resamples * sample_size)
    return {
        name: np.full((len(keys), *(sizes[dim] for dim in output.dims)), np.nan)
        for name, output in OUTPUTS.items()
        if name not in found
    } | found
