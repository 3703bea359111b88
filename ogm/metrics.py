"""Scores for occupancy grids, scorers for scikit-learn's searches, and a picture to go with them."""

from ogm.core.comparison import plot_comparison
from ogm.core.distances import chamfer_distance, modified_hausdorff_distance
from ogm.core.scorers import evaluate, get_scorer
from ogm.core.scores import Scores, brier_score, calibration_curve, compare, iou, mean_iou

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
