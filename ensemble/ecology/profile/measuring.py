"""The profile in plain arrays, for one community or for a job's cells."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ensemble.arrays import Keys
from ensemble.ecology.community import AT_REST, Settled
from ensemble.ecology.labels import MATRIX
from ensemble.ecology.models.network import linked_species
from ensemble.ecology.numerics.eigenvalues import resilience_of
from ensemble.ecology.profile import linear
from ensemble.ecology.profile.outputs import FRACTIONS_REMOVED, Options, declared
from ensemble_kernels.jit.ahead import compile_ahead
from ensemble_kernels.linalg.dense import fastest_rate

ROUNDING = 1e-14
"""A resilience under this share of the fastest rate may be rounding error."""


def profile_cells(
    communities: Iterable[Settled], keys: Keys, options: Options, offered: Sequence[str], size: int
) -> dict[str, Any]:
    """Every output of the `offered` groups, with a row for each key, and NaN for what is not known.

    `size` is that of each community's `abundance`.
    """
    chosen = options.measures
    if {"pulse", "noise"} <= set(chosen):
        compile_ahead(linear.rehearse)
    sizes = {
        "species": size,
        "source": size * ("press" in chosen),
        "alpha": len(options.alpha) * ("noise" in chosen),
        "time": len(options.times) * ("pulse" in chosen),
        "fraction_removed": len(FRACTIONS_REMOVED) * ("dynamic_removal" in chosen),
    }
    outputs = declared(offered)
    values: dict[str, Any] = {
        name: np.full((len(keys), *(sizes[dim] for dim in output.dims)), np.nan)
        for name, output in outputs.items()
    }
    values["outcome"] = np.empty(len(keys), "U11")
    for cell, (community, key) in enumerate(zip(communities, keys, strict=True)):
        alive = np.flatnonzero(community.abundance > 0)
        for name, value in _of_survivors(community, alive, key, options).items():
            dims = tuple(outputs[name].dims)
            places = np.ix_(alive, alive) if dims == MATRIX else (alive,) * ("species" in dims)
            values[name][cell, ...][(..., *places)] = value
        for name, value in _of_all(community, values["stable"][cell], key, options).items():
            values[name][cell] = value
    return values


def _of_survivors(community: Settled, alive: Any, key: Keys, options: Options) -> dict[str, Any]:
    values: dict[str, Any] = {"stable": False}
    if community.outcome in ("unbounded", "unfinished"):
        return values
    values["richness"], chosen = alive.size, options.measures
    if "removal" in chosen and alive.size:
        values["robustness"] = _robustness(community, key, options)
    if community.outcome != "equilibrium" or not alive.size:
        return values
    matrix, abundance = np.ascontiguousarray(community.matrix), community.abundance[alive]
    resilience = community.resilience
    if resilience is None:
        resilience = resilience_of(matrix[None], np.array([alive.size]))[0]
    stable = resilience > ROUNDING * fastest_rate(matrix, alive.size)
    values |= {"resilience": resilience, "stable": stable}
    if not stable:
        return values | linear.initial_rates(matrix, abundance) if "pulse" in chosen else values
    if "pulse" in chosen:
        values |= linear.pulse(matrix, abundance, resilience, options.times)
    if "noise" in chosen:
        colour = options.correlation_time
        values |= linear.noise(matrix, abundance, resilience, options.alpha, colour)
    if "press" in chosen:
        values |= linear.press(matrix, abundance)
    return values


def _of_all(community: Settled, stable: bool, key: Keys, options: Options) -> dict[str, Any]:
    """What is by the model's species, the extinct among them."""
    values: dict[str, Any] = {"outcome": community.outcome}
    if community.outcome not in AT_REST:
        return values
    values["abundance"] = community.abundance
    if community.dynamics is None or not (stable or community.outcome == "neutral"):
        return values
    from ensemble.ecology.profile import experiments

    start = community.dynamics, community.abundance
    if "dynamic_press" in options.measures:
        values |= experiments.dynamic_press(*start, options.press)
    if "dynamic_removal" in options.measures:
        values |= experiments.dynamic_removal(*start, key, options.sequences)
    return values


def _robustness(community: Settled, key: Keys, options: Options) -> float:
    """Without a network of its own, j is a resource of i wherever A_ij > 0."""
    from ensemble.ecology.extinction.cascades import Cascades
    from ensemble.ecology.extinction.rules import Rules
    from ensemble.ecology.extinction.statistics import summarise

    network = community.network
    if network is None:
        if community.matrix is None:
            return np.nan
        resources, consumers = np.nonzero(community.matrix.T > 0)
        if (resources == consumers).all():
            return np.nan
        network = linked_species(
            [str(i) for i in range(len(community.matrix))], resources, consumers
        )
    cascades = Cascades(network, Rules(independent_basal=options.independent_basal))
    return summarise(cascades, cascades.sample(key, options.decompositions), 0.5)["robustness"]
