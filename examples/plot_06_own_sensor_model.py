"""
A sensor model of your own
==========================

Any object with ``measure(window, like)`` works in every filter. This one gives a radar return more occupied mass
the higher its radar cross-section (RCS) is.
"""

import matplotlib.pyplot as plt
import numpy as np

from ogm import LogOddsBayesFilter, Measurement, sim


class StrongEchoes:
    def measure(self, window, like):
        scan = window[-1].filtered(max_speed=0.5)
        points = scan.world_points()[:, :2]
        inside = like.contains(points)
        occupied = np.zeros(like.shape)
        occupied[tuple(like.cell_at(points[inside]).T)] = np.interp(scan.rcs[inside], [0, 15], [0.05, 0.4])
        return Measurement(np.stack([0 * occupied, occupied, 1 - occupied], axis=-1), like)


scans = sim.drive("town", sensors=sim.PointRadar(range_max=50), random_state=4)
LogOddsBayesFilter(StrongEchoes()).map(scans, resolution=0.5).plot()
plt.show()
