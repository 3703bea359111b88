"""
A sharp map from drifting odometry
==================================

A simulated robot drives round an office. Its wheels overstate each step and veer to the left, so that the walls smear.
``ScanMatcher`` finds better poses from the scans. ``ogm map`` does so by itself when the scans contradict their poses.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np

from ogm import LogOddsBayesFilter, Pose, ScanMatcher, sim

outer = [(-12, -8), (12, -8), (12, 3), (9, 3), (9, 8), (-12, 8), (-12, -8)]
inner = [(-4, -2), (4, -2), (4, 2), (-4, 2), (-4, -2)]
walls = [*pairwise(outer), *pairwise(inner), ((-5, 8), (-5, 6)), ((3, -8), (3, -6)), ((-12, -2), (-10, -2))]
bodies = [sim.Body.between("wall", start, end) for start, end in walls]
bodies += [sim.Body("box", x, y, size=(1, 1, 1)) for x, y in [(-9, 6), (-8, -6), (9, -6), (5, 6.5), (10.5, 0)]]
lap = np.linspace(0, 2.3 * np.pi, 200)
route = sim.Route(np.linspace(0, 40, 200), np.column_stack([7.5 * np.sin(lap), -4.5 * np.cos(lap)]))
scans = sim.drive(sim.World(bodies, ego=route), sensors=sim.Laser(n_azimuths=360, rate=5), duration=40, random_state=0)

drifting = [scans[0]]
for before, scan in pairwise(scans):
    step = scan.pose.relative_to(before.pose)
    drifting.append(scan.with_pose(drifting[-1].pose @ Pose(1.03 * step.x, step.y, step.yaw + 0.002)))

matched = ScanMatcher().fit_transform(drifting)

figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
for ax, title, posed in zip(axes, ["From the odometry", "After scan matching"], [drifting, matched], strict=True):
    LogOddsBayesFilter().map(posed, resolution=0.1).plot(ax)
    ax.set_title(title, pad=28)
    ax.set(xlim=(-15, 15), ylim=(-11, 11))
plt.show()
