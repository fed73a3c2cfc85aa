"""Steps of a user's own equation, dX_i = f_i(t, X) dt + g_i(t, X) dW_i.

One step of a small system waits on the last, so a group of cells is stepped together. Its states
lie as (variables, cells) in one flat array, and no operation here mixes two cells.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble_kernels.jit import FloatArray, inlined, kernel
from ensemble_kernels.sde.fields import call_on_group
from ensemble_kernels.sde.stepping import splitting


class Group(NamedTuple):
    """The cells that are stepped together. `floors` and `scales` lie as their states do."""

    drift: int  # The addresses of f and g, as `fields` compiles them
    amplitude: int
    size: int
    cells: int
    row_length: int  # Of one cell's parameters
    coloured: bool
    floors: FloatArray  # Where each variable is clipped
    room: FloatArray  # For two states of one cell
    work: FloatArray  # Four rows like the states
    parameters: FloatArray
    scales: FloatArray  # The deviations of the noises, or nothing if they are 1


@inlined
def _clip(value: float, floor: float) -> float:
    return floor if value < floor else value


@inlined
def _call(group: Group, field: int, time: float, state: FloatArray, out: FloatArray) -> None:
    memory = state.ctypes, group.parameters.ctypes, out.ctypes, group.room.ctypes
    call_on_group(field, (time, group.size, group.cells, group.row_length, *memory))


@inlined
def _amplitude(group: Group, time: float, state: FloatArray, out: FloatArray) -> None:
    """g, for noises of unit variance."""
    _call(group, group.amplitude, time, state, out)
    for i in range(group.scales.size):
        out[i] *= group.scales[i]


@inlined
def _spread(
    group: Group,
    state: FloatArray,
    time: float,
    root: float,
    normals: FloatArray,
    spread: FloatArray,
) -> None:
    """g at the start of a step of white noise. Coloured noise is smooth, and takes Heun's mean."""
    stage, ahead = group.work[2], group.work[3]
    _amplitude(group, time, state, spread)
    if group.coloured:
        for i in range(state.size):
            stage[i] = _clip(state[i] + root * spread[i] * normals[i], group.floors[i])
        _amplitude(group, time, stage, ahead)
        for i in range(state.size):
            spread[i] = 0.5 * (spread[i] + ahead[i])


@inlined
def euler_step(group: Group, state: FloatArray, time: float, h: float, normals: FloatArray) -> None:
    """Euler-Maruyama. A loop that reads `state` and writes `out` would not vectorise in place."""
    slope, spread, root = group.work[0], group.work[1], math.sqrt(h)
    _call(group, group.drift, time, state, slope)
    _spread(group, state, time, root, normals, spread)
    for i in range(state.size):
        state[i] = _clip(state[i] + h * slope[i] + root * spread[i] * normals[i], group.floors[i])


@inlined
def _euler(
    group: Group, state: FloatArray, time: float, h: float,
    noisy: np.bool_, normals: FloatArray, out: FloatArray,
) -> float:  # fmt: skip
    """The drift alone, which is all that `splitting` asks for. No rate is known to limit h."""
    slope = group.work[2]
    _call(group, group.drift, time, state, slope)
    for i in range(state.size):
        out[i] = _clip(state[i] + h * slope[i], group.floors[i])
    return 0.0


@inlined
def _add_noise(group: Group, state: FloatArray, time: float, h: float, normals: FloatArray) -> None:
    """For white noise, Platen's derivative-free step of weak order 2: Milstein's if g = σX."""
    floors, root = group.floors, math.sqrt(h)
    stage, spread, above, beneath = group.work[0], group.work[1], group.work[2], group.work[3]
    _spread(group, state, time, root, normals, spread)
    if group.coloured:
        for i in range(state.size):
            state[i] = _clip(state[i] + root * spread[i] * normals[i], floors[i])
        return
    for sign, out in ((root, above), (-root, beneath)):
        for i in range(state.size):
            stage[i] = _clip(state[i] + sign * spread[i], floors[i])
        _amplitude(group, time, stage, out)
    for i in range(state.size):
        z, mean, skew = normals[i], above[i] + beneath[i] + 2 * spread[i], above[i] - beneath[i]
        state[i] = _clip(state[i] + root / 4 * (mean * z + skew * (z * z - 1)), floors[i])


_split = splitting(_euler, _add_noise)


@kernel(_nrt=False)
def splitting_step(
    group: Group, state: FloatArray, time: float, h: float, normals: FloatArray
) -> None:
    """Strang's splitting, of weak order 2."""
    _split(group, state, time, h, 0.0, np.bool_(True), normals, group.work)
