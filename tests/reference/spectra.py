"""The leading eigenvalue of a community matrix, from the whole dense matrix."""

import numpy as np


def leading_real_part(richness, resources, consumers, on_consumer, on_resource):
    matrix = np.zeros((richness, richness))
    matrix[consumers, resources] = on_consumer
    matrix[resources, consumers] = on_resource
    return np.linalg.eigvals(matrix).real.max()
