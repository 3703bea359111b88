"""Occupancy grid maps from laser, lidar and radar recordings.

The public names are those listed here. They load on first use, so that ``ogm --help`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ogm import compat as compat

__version__ = "0.1.0"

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
    from ogm.jobs import map_recordings as map_recordings
    from ogm.maps.animation import save_animation as save_animation
    from ogm.maps.dynamic import DynamicMap as DynamicMap
    from ogm.maps.evidential import EvidentialMap as EvidentialMap
    from ogm.maps.load import load_map as load_map
    from ogm.maps.moving_objects import MovingObject as MovingObject
    from ogm.maps.occupancy import OccupancyMap as OccupancyMap

_HOMES = {
    "Annotations": "core.annotations",
    "Baseline": "classic.tuning.baseline",
    "Box": "core.annotations",
    "CFARDetector": "classic.cfar",
    "Cell": "core.belief",
    "DeepISM": "deep",
    "Delta": "classic.delta",
    "DempsterShaferFusion": "fusion.dempster",
    "DynamicGridMap": "fusion.dynamic.estimator",
    "DynamicMap": "maps.dynamic",
    "EvidentialMap": "maps.evidential",
    "FMCWChain": "classic.fmcw",
    "Gaussian": "classic.gaussian",
    "Grid": "core.grid",
    "LogOddsBayesFilter": "classic.bayes",
    "MapFileError": "core.errors",
    "MapTooLargeError": "core.errors",
    "Measurement": "core.measurement",
    "ModelFileError": "core.errors",
    "MovingObject": "maps.moving_objects",
    "OccupancyMap": "maps.occupancy",
    "OgmError": "core.errors",
    "OgmWarning": "core.errors",
    "PolarGrid": "core.grid",
    "Pose": "core.pose",
    "RadarImage": "core.radar_image",
    "RayTraceMapper": "classic.ray_trace",
    "Recording": "core.recording",
    "RecordingError": "core.errors",
    "Scan": "core.scan",
    "SensorModel": "core.estimator",
    "ThresholdDetector": "classic.threshold_detector",
    "aggregate": "core.windows",
    "load_map": "maps.load",
    "map_recordings": "jobs",
    "read_scans": "io",
    "regrid": "core.resample",
    "save_animation": "maps.animation",
    "tune_baselines": "classic.tuning.search",
}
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
