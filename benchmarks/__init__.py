"""Measurements of speed and accuracy. Run each from the repository's root, as ``python -m benchmarks.speed.laser``."""
