"""Numba kernels: arrays in, arrays out. Installed as `ensemble_kernels`, and not public."""
