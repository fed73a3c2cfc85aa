"""Every measure of variability, for one community or a stack, from one Lyapunov solve each."""

from functools import cached_property

import numpy as np

from ensemble.arrays import FloatArray, IntArray, Keys
from ensemble.ecology.community import Equilibrium
from ensemble.ecology.models.assembly import Communities
from ensemble.ecology.numerics import eigenvalues, graded
from ensemble.ecology.numerics.lyapunov import solve_lyapunov
from ensemble.ecology.variability.outputs import PERCENTILES
from ensemble_kernels.variability.directions import sample_directions

# Logarithms that spread less than this differ by rounding, and have no slope.
LEAST_SPREAD = 1e-9


class Responses:
    """Q = D^(α/2) P D^(α/2), with Aᵀ P + P A + I = 0 and D = diag(N), so that V(E) = tr(Q E).

    Each community fills the leading `sizes` of its arrays. An unstable one has NaN for P.
    """

    def __init__(
        self, matrices: FloatArray, abundance: FloatArray, sizes: IntArray, alpha: FloatArray
    ) -> None:
        self.matrices, self.sizes, self.alpha = matrices, sizes, alpha
        self.present = np.arange(matrices.shape[1]) < sizes[:, None]
        self.abundance = np.where(self.present, abundance, np.nan)
        self.gramians = solve_lyapunov(matrices, np.eye(matrices.shape[1])[None], sizes)
        # Rounding can leave a hopelessly ill-conditioned P with a diagonal that is not positive.
        self.stable = (sizes > 0) & (_diagonal(self.gramians) > 0).all(1, where=self.present)
        self.gramians[~self.stable] = np.nan

    @cached_property
    def scales(self) -> FloatArray:
        """N^(α/2), as (cell, alpha, species)."""
        return np.exp(np.log(self.abundance)[:, None, :] * (self.alpha[:, None] / 2))

    def variabilities(self) -> dict[str, FloatArray]:
        """In the mean, worst and best directions, and in that of each species."""
        species = self.scales**2 * _diagonal(self.gramians)[:, None, :]
        ends = eigenvalues.extremes_of(self.gramians, self.scales, self.sizes * self.stable)
        return {
            "mean_variability": self._mean(species.transpose(1, 0, 2)).T,
            "worst_variability": ends[..., 1],
            "best_variability": ends[..., 0],
            "species_variability": species,
        }

    def measures(self) -> dict[str, FloatArray]:
        """All that needs neither random numbers nor eigenvectors."""
        abundance, alone, found = self.abundance, _diagonal(self.gramians), self.variabilities()
        unscaled = np.ones_like(abundance)[:, None, :]
        rates = -_diagonal(self.matrices)
        time = 1 / np.where(self.present & (rates > 0), rates, np.nan)
        log_abundance, log_time, log_alone = map(self._centred_log, (abundance, time, alone))
        return {
            "reactivity": eigenvalues.extremes_of(self.matrices, unscaled, self.sizes)[:, 0, 1],
            **found,
            "mean_invariability": 0.5 / found["mean_variability"],
            "worst_invariability": 0.5 / found["worst_variability"],
            "response_time": time,
            # V_i at α is N_i^α times V_i at 0, so the slopes differ by α.
            "abundance_exponent": self._slope(log_alone, log_abundance)[:, None] + self.alpha,
            "time_abundance_exponent": self._slope(log_time, log_abundance),
            "variability_time_exponent": self._slope(log_alone, log_time),
            "least_abundance": np.fmin.reduce(abundance, axis=1),
            "greatest_abundance": np.fmax.reduce(abundance, axis=1),
            "harmonic_mean_abundance": 1 / self._mean(1 / abundance),
            "mean_abundance": self._mean(abundance),
        }

    def sample(self, keys: Keys, directions: int, rank: int | None) -> FloatArray:
        """V in random directions, as (cell, alpha, direction)."""
        sizes = self.sizes * self.stable
        spectra = eigenvalues.spectra_of(self.gramians, self.scales, sizes)
        # One more spectrum, that of the identity, gives each direction's trace.
        spectra = np.concatenate([spectra, np.ones_like(spectra[:, :1])], axis=1)
        sums, work = np.zeros((*spectra.shape[:2], directions)), np.empty((3, directions))
        sample_directions(np.array(keys, order="C"), spectra, sizes, rank or 0, sums, work)
        sums[~self.stable] = np.nan
        return sums[:, :-1] / sums[:, -1:]

    def percentiles(self, keys: Keys, directions: int, rank: int | None) -> FloatArray:
        """The `PERCENTILES` of `sample`, as (cell, alpha, percentile)."""
        # NumPy sorts several times faster than it finds percentiles.
        ordered = np.sort(self.sample(keys, directions, rank))
        position = np.array(PERCENTILES) / 100 * (directions - 1)
        low, high = (ordered[..., end(position).astype(int)] for end in (np.floor, np.ceil))
        return low + position % 1 * (high - low)

    def _mean(self, values: FloatArray) -> FloatArray:
        """Over the species that are present, in the last dimension."""
        total = np.where(self.present, values, 0).sum(axis=-1)
        return total / np.where(self.sizes > 0, self.sizes, np.nan)

    def _centred_log(self, values: FloatArray) -> FloatArray:
        logs = np.log(np.ascontiguousarray(values))
        return logs - self._mean(logs)[:, None]

    def _slope(self, y: FloatArray, x: FloatArray) -> FloatArray:
        variance = self._mean(x * x)
        return self._mean(x * y) / np.where(variance > LEAST_SPREAD**2, variance, np.nan)


def measure_assembled(
    communities: Communities, alpha: FloatArray, keys: Keys, directions: int, rank: int | None
) -> dict[str, np.ndarray]:
    """Every measure of assembled communities, each species at its place in the pool."""
    abundance, survivors, sizes, matrices, resilience = communities
    responses = Responses(matrices, np.take_along_axis(abundance, survivors, 1), sizes, alpha)
    values = responses.measures()
    if directions:
        values["random_variability"] = responses.percentiles(keys, directions, rank)
    places = survivors.argsort(axis=1)
    return values | {
        "richness": np.where(sizes > 0, sizes, np.nan),
        "resilience": resilience,
        "abundance": np.where(sizes[:, None] > 0, abundance, np.nan),
        "response_time": np.take_along_axis(values["response_time"], places, 1),
        "species_variability": np.take_along_axis(
            values["species_variability"], places[:, None], 2
        ),
    }


def _diagonal(matrices: FloatArray) -> FloatArray:
    return matrices.diagonal(axis1=1, axis2=2)


class Response:
    """`Responses` for one community, with Q itself as `matrices`: (alpha, species, species)."""

    def __init__(self, equilibrium: Equilibrium, alpha: FloatArray) -> None:
        self.equilibrium = equilibrium
        sizes = np.array([len(equilibrium.matrix)])
        self.stack = Responses(equilibrium.matrix[None], equilibrium.abundance[None], sizes, alpha)
        self.stable = bool(self.stack.stable[0])
        self.scales = self.stack.scales[0]
        self.matrices = eigenvalues.scale_both_sides(self.stack.gramians, self.scales)
        self.resilience = float(eigenvalues.resilience_of(self.stack.matrices, sizes)[0])

    def measures(self) -> dict[str, FloatArray]:
        """All that needs no random numbers."""
        best, worst = self._extreme_directions()
        return {
            "richness": self.stack.sizes[0],
            "stable": np.asarray(self.stable),
            "resilience": np.asarray(self.resilience),
            "abundance": self.equilibrium.abundance,
            "worst_direction": worst,
            "best_direction": best,
        } | {name: values[0] for name, values in self.stack.measures().items()}

    def along(self, direction: FloatArray) -> FloatArray:
        """tr(Q E) at each α."""
        return (self.matrices * direction).sum(axis=(1, 2))

    def percentiles(self, keys: Keys, directions: int, rank: int | None) -> FloatArray:
        """Percentiles of V over random directions, as (key, alpha, percentile)."""
        return np.concatenate([self.stack.percentiles(key[None], directions, rank) for key in keys])

    def _extreme_directions(self) -> FloatArray:
        """Q's first and last eigenvectors, each with its largest entry positive."""
        if not self.stable:
            return np.full((2, *self.scales.shape), np.nan)
        values, vectors = np.linalg.eigh(self.matrices)
        vectors = vectors[..., [0, -1]].transpose(2, 0, 1)
        for k in np.flatnonzero(graded.is_lost(values[:, 0], values[:, -1])):
            vectors[0, k] = graded.greatest(-self.matrices[k])[1]
        largest = np.abs(vectors).argmax(axis=-1, keepdims=True)
        return vectors * np.sign(np.take_along_axis(vectors, largest, axis=-1))
