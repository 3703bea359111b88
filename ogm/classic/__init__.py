"""Hand-crafted inverse sensor models, their tuning, and the Bayes filter."""

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.classic.cfar import CFARDetector
from ogm.classic.delta import Delta
from ogm.classic.fmcw import FMCWChain
from ogm.classic.gaussian import Gaussian
from ogm.classic.moving import remove_moving
from ogm.classic.ray_trace import RayTraceMapper
from ogm.classic.registry import default_model
from ogm.classic.threshold_detector import ThresholdDetector
from ogm.classic.tuning.baseline import Baseline
from ogm.classic.tuning.search import tune_baselines

__all__ = [
    "Baseline",
    "CFARDetector",
    "Delta",
    "FMCWChain",
    "Gaussian",
    "LogOddsBayesFilter",
    "RayTraceMapper",
    "ThresholdDetector",
    "default_model",
    "remove_moving",
    "tune_baselines",
]
