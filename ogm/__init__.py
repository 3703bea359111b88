"""Occupancy grid maps from laser, lidar and radar recordings.

The public names are those listed here. They load on first use, so that ``ogm --help`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ogm import compat as compat

__version__ = "0.2.0"

if TYPE_CHECKING:
    from ogm.classic.bayes import LogOddsBayesFilter as LogOddsBayesFilter
    from ogm.classic.cfar import CFARDetector as CFARDetector
    from ogm.classic.delta import Delta as Delta
    from ogm.classic.fmcw import FMCWChain as FMCWChain
    from ogm.classic.gaussian import Gaussian as Gaussian
    from ogm.classic.ray_trace import RayTraceMapper as RayTraceMapper
    from ogm.classic.threshold_detector import ThresholdDetector as ThresholdDetector
    from ogm.classic.tuning.baseline import Baseline as Baseline
    from ogm.classic.tuning.search import tune_baselines as tune_baselines
    from ogm.core.annotations import Annotations as Annotations
    from ogm.core.annotations import Box as Box
    from ogm.core.belief import Cell as Cell
    from ogm.core.errors import MapFileError as MapFileError
    from ogm.core.errors import MapTooLargeError as MapTooLargeError
    from ogm.core.errors import ModelFileError as ModelFileError
    from ogm.core.errors import OgmError as OgmError
    from ogm.core.errors import OgmWarning as OgmWarning
    from ogm.core.errors import RecordingError as RecordingError
    from ogm.core.estimator import SensorModel as SensorModel
    from ogm.core.grid import Grid as Grid
    from ogm.core.grid import PolarGrid as PolarGrid
    from ogm.core.measurement import Measurement as Measurement
    from ogm.core.pose import Pose as Pose
    from ogm.core.radar_image import RadarImage as RadarImage
    from ogm.core.recording import Recording as Recording
    from ogm.core.resample import regrid as regrid
    from ogm.core.scan import Scan as Scan
    from ogm.core.windows import aggregate as aggregate
    from ogm.deep import DeepISM as DeepISM
    from ogm.fusion.dempster import DempsterShaferFusion as DempsterShaferFusion
    from ogm.fusion.dynamic.estimator import DynamicGridMap as DynamicGridMap
    from ogm.io import read_scans as read_scans
    from ogm.io.live import scan_from_message as scan_from_message
    from ogm.jobs import map_recordings as map_recordings
    from ogm.maps.animation import save_animation as save_animation
    from ogm.maps.dynamic import DynamicMap as DynamicMap
    from ogm.maps.evidential import EvidentialMap as EvidentialMap
    from ogm.maps.load import load_map as load_map
    from ogm.maps.moving_objects import MovingObject as MovingObject
    from ogm.maps.occupancy import OccupancyMap as OccupancyMap
    from ogm.slam.matcher import ScanMatcher as ScanMatcher

_NAMES = {
    "classic": "Baseline CFARDetector Delta FMCWChain Gaussian LogOddsBayesFilter "
    "RayTraceMapper ThresholdDetector tune_baselines",
    "core.annotations": "Annotations Box",
    "core.belief": "Cell",
    "core.errors": "MapFileError MapTooLargeError ModelFileError OgmError OgmWarning RecordingError",
    "core.estimator": "SensorModel",
    "core.grid": "Grid PolarGrid",
    "core.measurement": "Measurement",
    "core.pose": "Pose",
    "core.radar_image": "RadarImage",
    "core.recording": "Recording",
    "core.resample": "regrid",
    "core.scan": "Scan",
    "core.windows": "aggregate",
    "deep": "DeepISM",
    "fusion": "DempsterShaferFusion DynamicGridMap",
    "io": "read_scans",
    "io.live": "scan_from_message",
    "jobs": "map_recordings",
    "maps.animation": "save_animation",
    "maps.dynamic": "DynamicMap",
    "maps.evidential": "EvidentialMap",
    "maps.load": "load_map",
    "maps.moving_objects": "MovingObject",
    "maps.occupancy": "OccupancyMap",
    "slam": "ScanMatcher",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
_MODULES = ("classic", "deep", "fusion", "labels", "metrics", "sim")
__all__ = [name for name in _HOMES if name != "DeepISM"]  # A star import must work without torch.


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"ogm.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'ogm' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"ogm.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*_HOMES, *_MODULES, "__version__"]
