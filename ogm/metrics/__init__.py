"""Scores for occupancy grids, scorers for scikit-learn's searches, and a picture to go with them."""

from ogm.metrics.distances import chamfer_distance, modified_hausdorff_distance
from ogm.metrics.plot import plot_comparison
from ogm.metrics.scorers import evaluate, get_scorer
from ogm.metrics.scores import Scores, brier_score, calibration_curve, compare, iou, mean_iou

__all__ = [
    "Scores",
    "brier_score",
    "calibration_curve",
    "chamfer_distance",
    "compare",
    "evaluate",
    "get_scorer",
    "iou",
    "mean_iou",
    "modified_hausdorff_distance",
    "plot_comparison",
]
