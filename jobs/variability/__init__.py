"""The job `variability` (Arnoldi, Loreau and Haegeman 2019)."""

from typing import Annotated

import numpy as np

import ensemble
from ensemble import Parameter
from ensemble.arrays import FloatArray, Keys
from ensemble.ecology.outputs import for_job
from ensemble.ecology.variability import outputs
from ensemble.ecology.variability.perturbations import TYPES, exponents

# Cells go through each stage in stacks of about this many numbers: enough to hide Python's
# overhead, and few enough to stay in cache.
STACK_NUMBERS = 2**18


def _cost(pool_size: int, directions: int, integrate: bool) -> float:
    """Microseconds, roughly."""
    algebra = 5 + pool_size**2 / 25 + pool_size**3 / 2000
    return algebra + directions * (pool_size + 2) / 100 + integrate * (300 + 30 * pool_size)


def _rehearse() -> None:
    from ensemble.ecology.variability.measures import Responses

    Responses(-np.eye(2)[None], np.ones((1, 2)), np.array([2]), np.zeros(1)).measures()


@ensemble.job(
    batched=True,
    outputs=for_job(
        outputs.MEASURES | outputs.ASSEMBLY_FLAGS, species="pool_size", **outputs.EXTENTS
    ),
    checks=[exponents],
    cost=_cost,
    figures="ensemble_jobs.variability.figures",
    version=2,
)
def variability(
    keys: Keys,
    *,
    pool_size: Annotated[int, Parameter("Species in the pool", minimum=1)] = 50,
    connectance: Annotated[
        float,
        Parameter(
            "Chance that one species affects another; not links over S², as in `extinction`",
            minimum=0,
            maximum=1,
        ),
    ] = 0.5,
    interaction_mean: Annotated[
        float, Parameter("Mean of a non-zero B_ij; positive is competition, unlike in `pulse`")
    ] = 0.1,
    interaction_sd: Annotated[float, Parameter("Deviation of a non-zero B_ij", minimum=0)] = 0.1,
    growth_mean: Annotated[float, Parameter("Mean growth rate r", units="1/time", above=0)] = 1.0,
    growth_sd: Annotated[
        float, Parameter("Deviation of r, unless `tradeoff`", units="1/time", minimum=0)
    ] = 0.2,
    capacity_mean: Annotated[float, Parameter("Mean carrying capacity K", above=0)] = 1.0,
    capacity_sd: Annotated[float, Parameter("Deviation of K, unless `tradeoff`", minimum=0)] = 0.2,
    tradeoff: Annotated[
        bool, Parameter("Fast species have small capacities: r ∝ b·a and K ∝ c/a")
    ] = False,
    tradeoff_sd: Annotated[float, Parameter("Deviation of a, whose mean is 1", minimum=0)] = 0.2,
    tradeoff_scatter: Annotated[
        float, Parameter("Deviation of b and of c, whose means are 1", minimum=0)
    ] = 0.1,
    integrate: Annotated[
        bool, Parameter("Always follow the dynamics from N = K: there may be several equilibria")
    ] = False,
    max_time: Annotated[
        float, Parameter("When integration gives up, in units of 1/mean r", above=0)
    ] = outputs.MAX_TIME,
    alpha: outputs.AlphaParameter = TYPES,
    directions: outputs.DirectionsParameter = 0,
    direction_rank: outputs.RankParameter = None,
) -> dict[str, FloatArray]:
    """Assemble a community from a random Lotka-Volterra pool, and measure its variability.

    Along `species`, a species keeps its place in the pool. One that is excluded has abundance 0,
    and NaN for its other values.
    """
    from ensemble.ecology.models.assembly import assemble
    from ensemble.ecology.models.random_communities import PoolModel
    from ensemble.ecology.variability.measures import measure_assembled
    from ensemble_kernels.jit.ahead import compile_ahead

    compile_ahead(_rehearse)
    model, types = PoolModel.among(locals()), exponents(alpha)
    numbers = pool_size * (pool_size + 2 * len(types)) + len(types) * directions
    length = max(1, STACK_NUMBERS // numbers)
    parts = []
    for start in range(0, len(keys), length):
        some = keys[start : start + length]
        communities, flags = assemble(model.draw(some), integrate=integrate, max_time=max_time)
        parts.append(
            measure_assembled(communities, types, some, directions, direction_rank) | flags
        )
    return {name: np.concatenate([part[name] for part in parts], dtype=float) for name in parts[0]}
