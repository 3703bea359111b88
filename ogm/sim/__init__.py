"""Simulated drives with exact ground truth: made-up places, and lasers, lidars and radars that look at them."""

from ogm.sim.body import Body
from ogm.sim.fmcw_radar import FMCWRadar
from ogm.sim.lidar import Laser, Lidar
from ogm.sim.point_radar import PointRadar, random_radars
from ogm.sim.recording import Drive, drive, drives
from ogm.sim.route import Route
from ogm.sim.spinning_radar import SpinningRadar
from ogm.sim.world import World

__all__ = [
    "Body",
    "Drive",
    "FMCWRadar",
    "Laser",
    "Lidar",
    "PointRadar",
    "Route",
    "SpinningRadar",
    "World",
    "drive",
    "drives",
    "random_radars",
]
