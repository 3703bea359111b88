"""Numba functions on plain arrays. They know no class and check nothing: callers validate."""
