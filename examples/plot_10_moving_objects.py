"""
Moving objects
==============

The dynamic grid gives each moving cell a velocity, and groups such cells into boxes.
"""

import matplotlib.pyplot as plt
import numpy as np

from ogm import DynamicGridMap, Grid, sim

scans = sim.drive("town", sensors=sim.Lidar(), duration=3, random_state=3)
now = DynamicGridMap(grid=Grid(x=(-35, 35), y=(-35, 35), resolution=0.2), random_state=0).map(scans)

for moving in now.objects():
    print(f"at ({moving.box.centroid.x:.0f}, {moving.box.centroid.y:.0f}): {np.hypot(*moving.velocity):.1f} m/s")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 6), layout="constrained")
now.plot(left, view="masses")
now.plot(right, view="velocity")
plt.show()
