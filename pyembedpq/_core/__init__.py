"""Thin Cython wrappers of the C kernels. Nothing here is public."""
