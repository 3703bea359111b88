"""
A first map
===========

Map a simulated laser drive, and save it for ROS. For a recording of your own, take ``scans = ogm.read_scans(path)``.
"""

import tempfile

import matplotlib.pyplot as plt

from ogm import Delta, LogOddsBayesFilter, load_map, sim

scans = sim.drive("town", sensors=sim.Laser(range_max=35), duration=22, random_state=7)
town = LogOddsBayesFilter(Delta(p_hit=0.7)).map(scans, resolution=0.2)

with tempfile.TemporaryDirectory() as folder:
    town.save(f"{folder}/town.yaml")
    print(load_map(f"{folder}/town.yaml"))

town.plot()
plt.show()
