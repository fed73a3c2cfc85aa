"""The job `community_matrix`: the measures of `variability` on a user's own community."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

import ensemble
from ensemble import InputError, Parameter
from ensemble.arrays import FloatArray, Keys
from ensemble.ecology.community import Equilibrium, equilibrium
from ensemble.ecology.outputs import for_job
from ensemble.ecology.variability import outputs
from ensemble.ecology.variability.perturbations import TYPES, direction_covariance, exponents
from ensemble.readers.cache import read_once
from ensemble.readers.names import respelled
from ensemble.readers.options import Decimal, Labels

if TYPE_CHECKING:
    import pandas as pd

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
PREDATOR_AND_PREY = ((-1.0, 0.1), (-4.0, -1.0))


def _community(
    matrix: Matrix | Path,
    abundances: Vector | Path | None,
    direction: Vector | Matrix | Path | None,
    decimal: Decimal,
    sheet: str | None,
    abundances_sheet: str | None,
    direction_sheet: str | None,
    labels: Labels,
    encoding: str | None,
) -> tuple[Equilibrium, FloatArray]:
    """The checked community and direction."""
    given = {"matrix": matrix, "abundances": abundances, "direction": direction}
    files = {name: path for name, path in given.items() if isinstance(path, Path)}
    values: dict[str, Any] = dict(given)
    sheets = {"abundances": abundances_sheet, "direction": direction_sheet}
    for name, path in files.items():
        from ensemble.readers.tables.frames import read_matrix
        from ensemble.readers.tables.r_files import MATRICES, VECTORS

        table = read_once(
            read_matrix,
            path,
            decimal=decimal,
            sheet=sheets.get(name) or sheet,
            labels=labels if name == "matrix" else "auto",
            encoding=encoding,
            prefer=VECTORS if name == "abundances" else MATRICES,
        )
        if name != "matrix":
            table = _vector_if_thin(_spelled_like(table, values["matrix"]))
        values[name] = table
    try:
        community = equilibrium(values["matrix"], values["abundances"], "abundances")
        return community, direction_covariance(community, values["direction"])
    except InputError as error:
        origins = "".join(f" ({name} is {path.name})" for name, path in files.items())
        raise InputError(f"{error}{origins}") from None


def _spelled_like(table: "pd.DataFrame", matrix: Any) -> "pd.DataFrame":
    """The table with its species named as in the matrix, where they differ only in spelling."""
    for axis, names in enumerate(table.axes):
        for like in getattr(matrix, "axes", ()):
            if names.inferred_type == like.inferred_type == "string":
                table = table.set_axis(respelled(list(names), list(like)), axis=axis)
    return table


def _vector_if_thin(table: "pd.DataFrame") -> "pd.DataFrame | pd.Series":
    rows, columns = table.shape
    return table.iloc[:, 0] if columns == 1 else table.iloc[0] if rows == 1 else table


def _richness(
    matrix: Matrix | Path, decimal: Decimal, sheet: str | None, labels: Labels, encoding: str | None
) -> int:
    community, _ = _community(matrix, None, None, decimal, sheet, None, None, labels, encoding)
    return len(community.matrix)


def _cost(
    matrix: Matrix | Path,
    decimal: Decimal,
    sheet: str | None,
    labels: Labels,
    encoding: str | None,
    steps: int,
) -> float:
    return (100 + steps) * (3 + _richness(matrix, decimal, sheet, labels, encoding))


@ensemble.job(
    batched=True,
    outputs=for_job(
        outputs.MEASURES | outputs.MATRIX_MEASURES | outputs.DIRECTIONAL,
        species=_richness,
        **outputs.EXTENTS,
    ),
    checks=[_community, exponents],
    cost=_cost,
    figures="ensemble_jobs.community_matrix.figures",
    version=2,
)
def community_matrix(
    keys: Keys,
    *,
    matrix: Annotated[
        Matrix | Path,
        Parameter("A, as rows or a file: entry (i, j) is the effect of species j on species i"),
    ] = PREDATOR_AND_PREY,
    abundances: Annotated[
        Vector | Path | None, Parameter("N, as a list or a file; unset, all are 1")
    ] = None,
    direction: Annotated[
        Vector | Matrix | Path | None,
        Parameter("A covariance E, or a vector v for E = v vᵀ; unset, the mean case"),
    ] = None,
    alpha: outputs.AlphaParameter = TYPES,
    steps: Annotated[
        int, Parameter("Simulated steps, four to a return time; 0 for none", minimum=0)
    ] = 10_000,
    directions: outputs.DirectionsParameter = 0,
    direction_rank: outputs.RankParameter = None,
    decimal: Annotated[Decimal, Parameter("The decimal mark in files")] = "auto",
    sheet: Annotated[
        str | None, Parameter("The sheet of a workbook, or object of an R file")
    ] = None,
    abundances_sheet: Annotated[
        str | None, Parameter("The same for the abundances, if it is another")
    ] = None,
    direction_sheet: Annotated[
        str | None, Parameter("The same for the direction, if it is another")
    ] = None,
    labels: Annotated[
        Labels, Parameter("Which axes of the matrix's file have labels, if those are numbers")
    ] = "auto",
    encoding: Annotated[
        str | None, Parameter("The code page of files that are not Unicode")
    ] = None,
) -> dict[str, FloatArray]:
    """Measure the variability of a given community matrix, and simulate it.

    Replicates differ only in `simulated_variability` and `random_variability`. Along `species`,
    the order is that of the matrix's rows. Files with names are matched by name.
    """
    from ensemble.ecology.variability.measures import Response
    from ensemble.ecology.variability.simulation import rehearse, simulate
    from ensemble_kernels.jit.ahead import compile_ahead

    if steps:
        compile_ahead(rehearse)
    community, covariance = _community(
        matrix,
        abundances,
        direction,
        decimal,
        sheet,
        abundances_sheet,
        direction_sheet,
        labels,
        encoding,
    )
    response = Response(community, exponents(alpha))
    exact = response.measures() | {"directional_variability": response.along(covariance)}
    values = {
        name: np.full((len(keys), *np.shape(value)), value, dtype=float)
        for name, value in exact.items()
    }
    values["simulated_variability"] = simulate(response, covariance, keys, steps)
    if directions:
        values["random_variability"] = response.percentiles(keys, directions, direction_rank)
    return values
