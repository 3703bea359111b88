"""Poses, grids, scans, maps and their files, and the estimator base."""
