"""
A learned model for lidar
=========================

The pretrained pillar network finds the road in one sweep. Pavements count as occupied, and hidden cells are unknown.
"""

import matplotlib.pyplot as plt

from ogm import DeepISM, metrics, sim

model = DeepISM.pretrained("lidar")
drive = sim.drive("town", sensors=sim.Lidar(), duration=3, random_state=5)
scan = drive[-1]

truth = drive.truth(scan, model.grid, drivable=True)
metrics.plot_comparison(scan, truth, {"pillars": model.predict([scan])[0]}, grid=model.grid)
plt.show()
