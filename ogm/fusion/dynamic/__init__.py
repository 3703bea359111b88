"""The dynamic grid: a particle filter over the cells of a map."""

from ogm.fusion.dynamic.estimator import DynamicGridMap

__all__ = ["DynamicGridMap"]
