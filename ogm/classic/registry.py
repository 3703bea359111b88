"""The names by which ``ism=`` and ``--ism`` know the hand-crafted sensor models."""

from ogm.classic.cfar import CFARDetector
from ogm.classic.delta import Delta
from ogm.classic.gaussian import Gaussian
from ogm.classic.ray_trace import RayTraceMapper
from ogm.classic.threshold_detector import ThresholdDetector

MODELS: dict[str, type] = {
    "cfar": CFARDetector,
    "delta": Delta,
    "gaussian": Gaussian,
    "raytrace": RayTraceMapper,
    "threshold": ThresholdDetector,
}
