"""
Fusing radar and lidar
======================

Each sensor has its own model and reliability. The conflict layer shows where the sensors disagree, or where objects
have moved.
"""

import matplotlib.pyplot as plt

from ogm import Delta, DempsterShaferFusion, Gaussian, sim

drive = sim.drive("town", duration=4, random_state=7)
models = [("lidar", Delta(max_range=40)), ("radar", Gaussian(max_range=40))]
street = DempsterShaferFusion(models, reliability={"lidar": 1.0, "radar": 0.3}).map(drive, resolution=0.2)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), sharex=True, sharey=True, layout="constrained")
street.plot(left)
image = right.imshow(street.conflict, origin="lower", extent=(*street.grid.x, *street.grid.y), cmap="magma_r", vmax=1)
figure.colorbar(image, label="conflict", shrink=0.7)
right.set_xlabel("x (m)")
plt.show()
