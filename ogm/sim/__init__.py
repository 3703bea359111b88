"""Simulated drives with exact ground truth: made-up places, and lasers, lidars and radars that look at them."""

from ogm.sim.body import Body
from ogm.sim.lidar import Laser, Lidar
from ogm.sim.recording import Drive, drive, drives
from ogm.sim.route import Route
from ogm.sim.world import World

__all__ = ["Body", "Drive", "Laser", "Lidar", "Route", "World", "drive", "drives"]
