"""Names for the array types that signatures use."""

import numpy as np
from numpy.typing import NDArray

BoolArray = NDArray[np.bool_]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
Keys = NDArray[np.uint64]
"""Cells' random keys: the last dimension holds the two 64-bit words of one key."""
