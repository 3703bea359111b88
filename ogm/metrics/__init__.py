"""Scores for occupancy grids and whole maps, scorers for scikit-learn's searches, and pictures to go with them."""

from ogm.metrics.distances import chamfer_distance, modified_hausdorff_distance
from ogm.metrics.maps import MapScores, compare_maps
from ogm.metrics.plot import plot_comparison
from ogm.metrics.plot_maps import plot_map_comparison
from ogm.metrics.scorers import evaluate, get_scorer
from ogm.metrics.scores import Scores, brier_score, calibration_curve, compare, iou, mean_iou

__all__ = [
    "MapScores",
    "Scores",
    "brier_score",
    "calibration_curve",
    "chamfer_distance",
    "compare",
    "compare_maps",
    "evaluate",
    "get_scorer",
    "iou",
    "mean_iou",
    "modified_hausdorff_distance",
    "plot_comparison",
    "plot_map_comparison",
]
