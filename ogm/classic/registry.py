"""The names by which ``ism=`` and ``--ism`` know the hand-crafted sensor models, and the one that suits a scan."""

from ogm.classic.cfar import CFARDetector
from ogm.classic.delta import Delta
from ogm.classic.gaussian import Gaussian
from ogm.classic.ray_trace import RayTraceMapper
from ogm.classic.threshold_detector import ThresholdDetector
from ogm.core.estimator import SensorModel
from ogm.core.radar_image import RadarImage
from ogm.core.sensors import AnyScan, is_radar

MODELS: dict[str, type] = {
    "cfar": CFARDetector,
    "delta": Delta,
    "gaussian": Gaussian,
    "raytrace": RayTraceMapper,
    "threshold": ThresholdDetector,
}


def default_model(scan: AnyScan, *, tracking: bool = False) -> SensorModel:
    """The sensor model that ``ogm map`` uses for scans like this one, or with `tracking`, ``ogm track``.

    That is `CFARDetector` for radar images, `Gaussian.for_mapping` for point radar (`Gaussian` with its defaults
    for tracking), and `Delta` for lasers and lidars.

    Examples
    --------
    >>> from ogm import Scan
    >>> default_model(Scan([[5.0, 0.0]])), default_model(Scan([[5.0, 0.0]], rcs=[10.0])).duration
    (Delta(), 2.0)
    """
    if isinstance(scan, RadarImage):
        return CFARDetector()
    if not is_radar(scan):
        return Delta()
    return Gaussian() if tracking else Gaussian.for_mapping(doppler=scan.radial_velocity is not None)
