"""
A network of your own
=====================

``DeepISM`` takes any PyTorch module, and brings the input encoding, the loss, the training loop and the calibration.
This one is tiny, and trains for some seconds.
"""

import matplotlib.pyplot as plt
from torch import nn

from ogm import DeepISM, Grid, labels, metrics, sim
from ogm.deep import Points


class Dilated(nn.Sequential):
    def __init__(self, in_channels, out_channels):
        layers = [nn.Conv2d(in_channels, 16, 1)]
        for step in (1, 2, 4, 8, 1):
            layers += [nn.Conv2d(16, 16, 3, padding=step, dilation=step), nn.BatchNorm2d(16), nn.ReLU()]
        super().__init__(*layers, nn.Conv2d(16, out_channels, 1))


ahead = Grid(x=(0, 32), y=(-10, 10), resolution=0.5)
sensors = {"radar": sim.PointRadar(), "lidar": sim.Lidar(rate=2)}
drives = sim.drives(13, world="town", sensors=sensors, duration=4, random_state=0)
X, y, groups = labels.make_dataset(drives, sensor="radar", teacher="lidar", grid=ahead, n_frames=15, step=6)
train = groups != groups[-1]

encoder = Points(features=("density", "rcs"), max_speed=0.5, position=True)
model = DeepISM(Dilated, encoder=encoder, lr=0.01, max_epochs=12, random_state=0).fit(X[train], y[train])

print(f"Mean IoU on another drive: {model.score(X[~train], y[~train]):.2f}")
metrics.plot_comparison(X[-1], y[-1], {"Dilated": model.predict(X[-1:])[0]}, grid=ahead)
model.plot_history()
plt.show()
