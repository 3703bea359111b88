"""
Free space and a distance map for a planner
===========================================

``free_space()`` is a Shapely geometry, so shrinking it by the robot's radius is one call.
"""

import matplotlib.pyplot as plt
from scipy.ndimage import distance_transform_edt
from shapely.plotting import plot_polygon

from ogm import Cell, LogOddsBayesFilter, sim

scans = sim.drive("car_park", sensors=sim.Laser(range_max=25), random_state=1)
car_park = LogOddsBayesFilter().map(scans, resolution=0.2)

reachable = car_park.free_space().buffer(-1.0)
clearance = distance_transform_edt(car_park.labels == Cell.FREE, sampling=car_park.grid.resolution)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), sharex=True, sharey=True, layout="constrained")
plot_polygon(reachable, car_park.plot(left), add_points=False, color="tab:green", linewidth=0.5)
image = right.imshow(clearance, origin="lower", extent=(*car_park.grid.x, *car_park.grid.y))
figure.colorbar(image, label="distance to what is not known to be free (m)", shrink=0.7)
right.set_xlabel("x (m)")
plt.show()
