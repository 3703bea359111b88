"""Poses from the scans themselves.

`matcher.py` picks the sensor to follow and hands its scans to a front end, which `estimate.py` specifies. A front end
closes its loops through `graph.py`. `placed.py` then gives the scans of all sensors their poses.
"""

from ogm.slam.doppler import ego_velocity
from ogm.slam.matcher import ScanMatcher

__all__ = ["ScanMatcher", "ego_velocity"]
