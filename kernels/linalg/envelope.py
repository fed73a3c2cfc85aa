"""How large a displacement grows before it fades: the size of e^{At} G through time.

Steps are a shortest one times powers of two, so that each is one product with a matrix from a
table. The table holds F = e^{Ah} − I, which doubles as 2F + F² and keeps the digits of slow modes.
"""

import math

import numpy as np

from ensemble_kernels.jit import FloatArray, IntArray, Whole, inner, kernel
from ensemble_kernels.linalg.dense import (
    add_scaled,
    affine,
    embed,
    multiply,
    squared_norm,
    workspace,
)
from ensemble_kernels.linalg.exponential import norm
from ensemble_kernels.linalg.extremes import WORK_MATRICES, symmetric_extremes

REACH, DEGREE = 2.0**-10, 5
"""While ‖A‖h ≤ REACH, Taylor's series of F to this degree is exact to rounding."""
FIRST_LEVEL = 9
SLACK = 0.02
"""By how much of itself the size may rise between two samples."""
HALVINGS = 8
MOST_STEPS = 50_000

Gauge = tuple[bool, FloatArray, FloatArray, IntArray, FloatArray]
"""Whether the norm is spectral or Frobenius, and room to find it: matrices, ones, n, two ends."""


@inner
def _short_flow(a: FloatArray, n: int, time: float, out: FloatArray, spare: FloatArray) -> None:
    affine(a, n, time / DEGREE, 0.0, out)
    for order in range(DEGREE - 1, 0, -1):
        affine(out, n, time / order, time / order, spare)
        multiply(a, spare, n, out)


@inner
def _move(flow: FloatArray, state: FloatArray, n: int, out: FloatArray) -> None:
    multiply(flow, state, n, out)
    add_scaled(state, n, 1.0, out)


@inner
def _double(flow: FloatArray, n: int, out: FloatArray) -> None:
    multiply(flow, flow, n, out)
    add_scaled(flow, n, 2.0, out)


@kernel
def flow_table(matrix: FloatArray, resilience: float) -> tuple[FloatArray, float]:
    """F for h = shortest × 1, 2, 4, … up to the return time, and that shortest step."""
    n, shortest = len(matrix), REACH / norm(matrix)
    levels = max(FIRST_LEVEL, math.ceil(-math.log2(shortest * resilience))) + 1
    table = workspace(levels, n)
    embed(matrix, n, table[2])
    _short_flow(table[2], n, shortest, table[0], table[1])
    for level in range(1, levels):
        _double(table[level - 1], n, table[level])
    return table, shortest


@inner
def _size(state: FloatArray, gauge: Gauge) -> float:
    spectral, work, ones, sizes, ends = gauge
    n = sizes[0]
    if not spectral:
        return math.sqrt(squared_norm(state, n))
    for i in range(n):
        for j in range(n):
            work[1, i, j] = state[j, i]
    multiply(work[1], state, n, work[0])
    symmetric_extremes(work[:1], ones, sizes, ends, work[2:])
    return math.sqrt(ends[0, 0, 1])


@kernel
def follow(
    matrix: FloatArray, table: FloatArray, shortest: float,
    weights: FloatArray, spectral: bool, floor: float,
) -> tuple[float, float, float]:  # fmt: skip
    """The greatest size of M = e^{At} diag(weights), its time, and when it is first under `floor`.

    A norm is the greatest of some linear functions of M, none of which bends faster than ‖A²M‖.
    So between two samples it rises by at most h²‖A²M‖/8, which sets the step h. For weights of 1
    the spectral norm has no higher peak once it is under 1, since ρ(s + t) ≤ ρ(s) ρ(t).
    All three are NaN if the size still swings above the floor after MOST_STEPS.
    """
    n, work = len(matrix), workspace(8, len(matrix))
    ones, ends = np.ones((1, 1, n)), np.empty((1, 1, 2))
    gauge = spectral, workspace(2 + WORK_MATRICES, n), ones, np.full(1, n), ends
    last, state, coming, bend, spare = work[0], work[1], work[2], work[3], work[4]
    for i in range(n):
        state[i, i] = weights[i]
    embed(matrix, n, last)
    multiply(last, state, n, spare)
    multiply(last, spare, n, bend)
    before = size = peak = _size(state, gauge)
    time = peak_time = 0.0
    previous: Whole = np.int64(-1)
    for _ in range(MOST_STEPS):
        allowed = math.sqrt(8 * SLACK * size / math.sqrt(squared_norm(bend, n))) / shortest
        level = min(previous + 1 if previous >= 0 else FIRST_LEVEL, len(table) - 1)
        while level > 0 and (1 << level) > allowed:
            level -= 1
        _move(table[level], state, n, coming)
        after = _size(coming, gauge)
        if before <= size >= after and size * (1 + 2 * SLACK) > peak:
            affine(last, n, 1.0, 0.0, work[5])
            affine(state, n, 1.0, 0.0, work[6])
            top, offset = _summit(table, work[5:], previous, level, before, size, after, gauge)
            if top > peak:
                peak, peak_time = top, time + offset * shortest
        if after < floor:
            if not spectral:
                time += shortest * _crossing(table, state, spare, level, size, after, floor, gauge)
            return peak, peak_time, time
        _move(table[level], bend, n, spare)
        last, state, coming, bend, spare = state, coming, last, spare, bend
        before, size, previous = size, after, level
        time += shortest * 2.0**level
    return math.nan, math.nan, math.nan


@inner
def _summit(
    table: FloatArray, work: FloatArray, behind: int, ahead: int,
    before: float, size: float, after: float, gauge: Gauge,
) -> tuple[float, float]:  # fmt: skip
    """The peak near the highest of three samples, and how many shortest steps later it comes.

    `work` holds M at the first two. `behind` and `ahead` are the levels of the steps between them,
    and `behind` is −1 if the highest is the start.
    """
    last, state, probe, n = work[0], work[1], work[2], gauge[3][0]
    offset, finest = 0.0, max(0, ahead - HALVINGS)
    while max(behind, ahead) > finest:
        if behind > ahead:
            behind -= 1
            _move(table[behind], last, n, probe)
            found = _size(probe, gauge)
            if found > size:
                after, size, ahead, state, probe = size, found, behind, probe, state
                offset -= 2.0**behind
            else:
                before, last, probe = found, probe, last
        else:
            ahead -= 1
            _move(table[ahead], state, n, probe)
            found = _size(probe, gauge)
            if found > size:
                before, size, behind, last, state, probe = size, found, ahead, state, probe, last
                offset += 2.0**ahead
            else:
                after = found
    rise, fall = (size - before) / 2.0**behind, (size - after) / 2.0**ahead
    if behind < 0 or rise + fall <= 0:
        return size, offset
    # The top of the parabola through the three.
    curvature = (rise + fall) / (2.0**behind + 2.0**ahead)
    slope = rise - curvature * 2.0**behind
    return size + slope * slope / (4 * curvature), offset + slope / (2 * curvature)


@inner
def _crossing(
    table: FloatArray, state: FloatArray, probe: FloatArray, level: int,
    above: float, below: float, floor: float, gauge: Gauge,
) -> float:  # fmt: skip
    """The shortest steps until the size reaches the floor, which one step of `level` passes."""
    offset, finest = 0.0, max(0, level - HALVINGS)
    for half in range(level - 1, finest - 1, -1):
        _move(table[half], state, gauge[3][0], probe)
        found = _size(probe, gauge)
        if found < floor:
            below = found
        else:
            above, state, probe, offset = found, probe, state, offset + 2.0**half
    return offset + 2.0**finest * math.log(above / floor) / math.log(above / below)


@kernel
def log_sizes(
    matrix: FloatArray, resilience: float, weights: FloatArray, times: FloatArray
) -> FloatArray:
    """ln ‖e^{At} diag(weights)‖, in Frobenius's norm, at positive times however long."""
    n, work, logs = len(matrix), workspace(4, len(matrix)), np.empty(len(times))
    a, start, flow, spare = work[0], work[1], work[2], work[3]
    embed(matrix, n, a)
    for i in range(n):
        start[i, i] = weights[i]
    for k, time in enumerate(times):
        halvings = math.ceil(math.log2(max(norm(matrix) * time / REACH, 1.0)))
        step, log_scale = time * 0.5**halvings, 0.0
        _short_flow(a, n, step, flow, spare)
        while step < time and step * resilience < 1:
            _double(flow, n, spare)
            flow, spare, step = spare, flow, 2 * step
        # From here on every mode has begun to fade, and e^{At} is kept at a norm of 1.
        affine(flow, n, 1.0, 1.0, flow)
        while step < time:
            multiply(flow, flow, n, spare)
            size = math.sqrt(squared_norm(spare, n))
            affine(spare, n, 1 / size, 0.0, flow)
            log_scale, step = 2 * log_scale + math.log(size), 2 * step
        multiply(flow, start, n, spare)
        logs[k] = log_scale + math.log(squared_norm(spare, n)) / 2
    return logs
