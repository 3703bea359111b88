"""
A live stream
=============

``into`` adds scans to an existing map one at a time, as a ROS callback would. The result equals that of one batch.
"""

import matplotlib.pyplot as plt
import numpy as np

from ogm import LogOddsBayesFilter, sim

scans = sim.drive("town", sensors=sim.Laser(range_max=30), duration=9, random_state=2)
mapper, street = LogOddsBayesFilter(), None

figure, axes = plt.subplots(1, 3, figsize=(12, 4.5), layout="constrained")
for number, scan in enumerate(scans, 1):
    street = mapper.map(scan, resolution=0.2, into=street)
    if number % 30 == 0:
        street.plot(axes[number // 30 - 1]).get_legend().remove()
        axes[number // 30 - 1].set_title(f"after {number} scans")

print("The same as one batch:", np.array_equal(street.log_odds, mapper.map(scans, resolution=0.2).log_odds))
plt.show()
