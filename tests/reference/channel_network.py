"""Every spanning tree of a 3 × 3 lattice with eight neighbours, drained through site 0."""

import itertools
import math


def energy(downstream, exponent=0.5):
    """Σ (drained area)^exponent, or infinity if some site never reaches the outlet."""
    area = [0] * len(downstream)
    for site in range(len(downstream)):
        for _ in downstream:
            if site >= 0:
                area[site] += 1
                site = downstream[site]
        if site >= 0:
            return math.inf
    return sum(drained**exponent for drained in area)


def least_energy():
    def neighbours(site):
        steps = {other: (other // 3 - site // 3, other % 3 - site % 3) for other in range(9)}
        return [other for other, step in steps.items() if max(map(abs, step)) == 1]

    return min(map(energy, itertools.product([-1], *map(neighbours, range(1, 9)))))
