"""Kernels: optional twins of portable code, for NumPy blocks. Each gives what the portable code gives."""
