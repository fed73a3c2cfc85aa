"""Series as the functions of this package take them: a DataArray with `time` first."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ensemble.arrays import FloatArray
from ensemble.errors import InputError

FEWEST_TIMES = 3
_YEAR = np.timedelta64(31_557_600, "s")


def as_series(values: ArrayLike) -> xr.DataArray:
    """A plain array has time along its first axis, as a DataFrame has along its index."""
    if not isinstance(values, xr.DataArray):
        values = xr.DataArray(values)
        if values.ndim:
            values = values.rename({values.dims[0]: "time"})
    if "time" not in values.dims:
        raise InputError(f'The series needs a dimension "time", and has {values.dims}. Rename one.')
    series = values.transpose("time", ...).astype(float).compute()
    if np.isinf(series).any():
        raise InputError("The series has an infinite value. Mark what is unknown with NaN.")
    return series


def elapsed(times: ArrayLike) -> FloatArray:
    """Times as numbers since the first. Dates are counted in years of 365.25 days."""
    times = np.asarray(times)
    if times.dtype.kind in "mM":
        return (times - times[0]) / _YEAR
    if times.dtype.kind not in "iuf":
        raise InputError(
            f'The time "{times[0]}" is a label, and this needs to know how far apart times are. '
            "Give them as numbers or dates."
        )
    return times.astype(float) - times[0]


def variance(series: xr.DataArray) -> xr.DataArray:
    """Over the times that are not NaN, with divisor n − 1. A constant's is exactly 0."""
    count = series.count("time")
    squares = ((series - mean(series)) ** 2).sum("time")
    # A constant such as 0.1, or a straight line less its trend, leaves rounding error.
    squares = squares.where(squares > 1e-24 * (series**2).sum("time"), 0)
    return squares / (count - 1).where(count >= FEWEST_TIMES)


def mean(series: xr.DataArray) -> xr.DataArray:
    """Over the times that are not NaN, and NaN without a warning where there are none."""
    count = series.count("time")
    return series.sum("time") / count.where(count > 0)
