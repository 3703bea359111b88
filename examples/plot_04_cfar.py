"""
CFAR on a spinning radar
========================

A detector finds the echoes in an image, and is a sensor model for any filter.
"""

import matplotlib.pyplot as plt
import numpy as np

from ogm import CFARDetector, LogOddsBayesFilter, sim

images = sim.drive("town", sensors=sim.SpinningRadar(range_max=50, n_ranges=250), duration=5, random_state=3)
detector = CFARDetector("os", pfa=1e-3, min_snr=25, occupied="first")
image = images[0]
azimuths, ranges = np.nonzero(detector.detect(image))

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
figure.colorbar(left.pcolormesh(image.ranges, np.degrees(image.azimuths), image.power, cmap="gray_r"), label="dB")
left.scatter(image.ranges[ranges], np.degrees(image.azimuths[azimuths]), s=1, c="tab:red", linewidths=0)
left.set(xlabel="range (m)", ylabel="azimuth (degrees)", title="One sweep and its detections")
LogOddsBayesFilter(detector).map(images, resolution=0.25).plot(right)
plt.show()
