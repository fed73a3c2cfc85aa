"""A user's own stochastic equation, with the built-in job's streams, schemes and moments."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensemble.arrays import BoolArray, FloatArray, Keys
from ensemble.checks import check_numbers, real_array, symmetric_part
from ensemble.ecology.numerics.draws import checked_keys
from ensemble.ecology.numerics.fields import checked_field, rows
from ensemble.ecology.numerics.groups import Batch
from ensemble.ecology.numerics.stepping import Scheme, Stepping, stored_times
from ensemble.errors import InputError
from ensemble.units import counted
from ensemble_kernels.sde.fields import Field


@dataclass(frozen=True, eq=False)
class SDEResult:
    """What `integrate_sde` returns. A cell that diverged is NaN in its states and moments.

    Attributes
    ----------
    final : ndarray, shape (cells, variables)
        The last state.
    mean, variance : ndarray, shape (cells, variables)
        Each variable's moments over the n steps after the burn-in, with divisor n.
    total_mean, total_variance : ndarray, shape (cells,)
        Those of the sum of the variables.
    trajectory : ndarray, shape (cells, times, variables)
        Every `thin`-th state.
    times : ndarray
        The times of those states.
    diverged : ndarray of bool, shape (cells,)
        Whether the state overflowed or became NaN.

    Examples
    --------
    >>> from ensemble import ecology
    >>> import numpy as np
    >>> keys = np.array([[1, 2], [3, 4]], dtype=np.uint64)
    >>> def still(time, state, parameters, out):
    ...     out[0] = 0.0
    >>> result = ecology.integrate_sde(keys, still, still, [3.0], duration=4, dt=1, thin=2)
    >>> result.times, result.mean.shape
    (array([2., 4.]), (2, 1))
    """

    final: FloatArray
    mean: FloatArray
    variance: FloatArray
    total_mean: FloatArray
    total_variance: FloatArray
    trajectory: FloatArray
    times: FloatArray
    diverged: BoolArray


def integrate_sde(
    keys: Keys,
    drift: Field,
    amplitude: Field,
    initial: ArrayLike,
    *,
    duration: float,
    dt: float,
    parameters: ArrayLike = (),
    scheme: Scheme = "euler",
    burn_in: float = 0.5,
    correlation: float = 0.0,
    nonnegative: bool | ArrayLike = True,
    thin: int = 0,
    covariance: ArrayLike | None = None,
    correlation_time: float = 0.0,
) -> SDEResult:
    """Integrate Itô's dX_i = f_i(t, X) dt + g_i(t, X) dW_i once for each key.

    Parameters
    ----------
    keys : ndarray of uint64, shape (cells, 2)
        The cells' random keys, as a job declared with `batched=True` is given them.
    drift : function
        A Numba function `(time, state, parameters, out)` that writes f to `out`. Define it once,
        outside the job: each new function is compiled anew.
    amplitude : function
        The same for g.
    initial : array_like
        The first state, as (variables,) for all cells or as (cells, variables).
    duration : float
        The length of the run, in the model's unit of time. It is rounded to whole steps.
    dt : float
        The step, in that unit.
    parameters : array_like
        Numbers for both functions, as (count,) for all cells or as (cells, count).
    scheme : {"euler", "splitting"}
        Euler's has weak order 1. The splitting has weak order 2 if each g_i depends on no variable
        but X_i, and otherwise 1.
    burn_in : float
        The share of the run that the moments leave out. It is not a time, as it is in
        `simulate_pulses`.
    correlation : float
        Between the noises of any two variables, from 0 to 1.
    nonnegative : bool or sequence of bool
        Clip at zero, as suits abundances. One flag for all the variables, or one for each.
    thin : int
        Store every `thin`-th state, or none if 0.
    covariance : array_like, optional
        In place of `correlation`: the matrix C with E[dW_i dW_j] = C_ij dt, as (variables,
        variables) for all cells or as (cells, variables, variables). It may be singular.
    correlation_time : float
        The τ of coloured noise, whose covariance at a lag u is e^(−|u|/τ)/2τ times white noise's
        intensity, in the model's unit of time. At 0 it is white. Coloured noise is smooth, so as τ
        shrinks the equation tends to Stratonovich's, not Itô's. They differ if g depends on X.

    Returns
    -------
    SDEResult
        Each cell's last state, means, variances and trajectory.

    Examples
    --------
    >>> from ensemble import ecology
    >>> import numpy as np
    >>> keys = np.array([[1, 2], [3, 4]], dtype=np.uint64)
    >>> def logistic(time, state, parameters, out):
    ...     out[0] = state[0] * (1 - state[0] / parameters[0])
    >>> def noise(time, state, parameters, out):
    ...     out[0] = 0.01 * state[0]
    >>> options = {"parameters": [10], "duration": 200, "dt": 0.1}
    >>> run = ecology.integrate_sde(keys, logistic, noise, [1], **options)
    >>> run.mean.round()
    array([[10.],
           [10.]])
    """
    keys = checked_keys(keys)
    stepping = Stepping(duration=duration, dt=dt, burn_in=burn_in, thin=thin, scheme=scheme)
    check_numbers(correlation=correlation, minimum=0, maximum=1)
    check_numbers(correlation_time=correlation_time, minimum=0)
    start, values = rows("initial", initial, len(keys)), rows("parameters", parameters, len(keys))
    cells, size = start.shape
    if not size or not np.isfinite(start).all():
        raise InputError("`initial` must hold one finite number for each variable.")
    clipped = _flags(nonnegative, size)
    if (negative := clipped & (start < 0).any(axis=0)).any():
        raise InputError(
            f"`initial` is negative for variable {negative.argmax()}, which is clipped at zero. "
            "Pass nonnegative=False, or one flag for each variable."
        )
    if covariance is not None and correlation:
        raise InputError("Give `correlation` or `covariance`, not both.")
    batch = Batch(
        checked_field("drift", drift, start[0], values[0]),
        checked_field("amplitude", amplitude, start[0], values[0]),
        stepping.schedule(0.0, correlation),
        float(correlation_time),
        np.where(clipped, 0.0, -np.inf),
        keys,
        start,
        values,
        np.ndim(parameters) < 2,
        *_deviations_and_roots(covariance, cells, size),
    )
    times = np.array(stored_times(duration, dt, thin))
    trajectory = np.empty((cells, len(times), size))
    results = batch.integrate(trajectory)
    states, moments = results[:, 0, :size], results[:, 1:]
    diverged = np.asarray(~np.isfinite(moments).all(axis=(1, 2)))
    for array in (states, moments, trajectory):
        array[diverged] = np.nan
    mean, variance = moments[:, 0], moments[:, 1] / (stepping.steps - stepping.skipped)
    return SDEResult(
        final=states,
        mean=mean[:, :size],
        variance=variance[:, :size],
        total_mean=mean[:, size],
        total_variance=variance[:, size],
        trajectory=trajectory,
        times=times,
        diverged=diverged,
    )


def _flags(nonnegative: Any, size: int) -> BoolArray:
    flags = np.asarray(nonnegative, dtype=object)
    if flags.shape not in ((), (size,)) or not all(
        np.isscalar(flag) and flag in (False, True) for flag in flags.flat
    ):
        raise InputError(
            f"nonnegative is {nonnegative!r}. Give True or False, or a list with one of them for "
            f"each of the {counted(size, 'variable')}."
        )
    return np.broadcast_to(flags.astype(bool), size)


def _deviations_and_roots(covariance: Any, cells: int, size: int) -> tuple[FloatArray, FloatArray]:
    """Each noise's deviation, and the symmetric root of their correlation. Both may be empty.

    Unlike Cholesky's, that root exists for a singular matrix, and moves smoothly along a sweep.
    """
    if covariance is None:
        return np.empty((1, 0)), np.empty((1, 0, 0))
    matrices = real_array("covariance", covariance)
    if matrices.shape not in ((size, size), (cells, size, size)):
        raise InputError(
            f"covariance has shape {matrices.shape}. Give one {size} × {size} matrix for all "
            f"cells, or one for each of the {cells}."
        )
    matrices = symmetric_part("covariance", matrices).reshape(-1, size, size)
    deviations = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
    units = np.where(deviations > 0, deviations, 1.0)
    values, vectors = np.linalg.eigh(matrices / units[:, :, None] / units[:, None, :])
    silent = (deviations == 0) & matrices.any(axis=2)
    if (faulty := (values[:, 0] < -1e-10 * size) | silent.any(axis=1)).any():
        which = f"[{faulty.argmax()}]" if len(faulty) > 1 else ""
        raise InputError(
            f"covariance{which} has a negative eigenvalue, so no noise can have it. Look for a "
            "negative variance, or for correlations that contradict each other or pass ±1."
        )
    # Rounding leaves about 10⁻¹⁶ of an eigenvalue that is 0, and its root would be 10⁻⁸.
    lengths = np.sqrt(np.where(values > 1e-14 * size, values, 0.0))
    return deviations, np.ascontiguousarray(vectors * lengths[:, None, :] @ vectors.mT)
