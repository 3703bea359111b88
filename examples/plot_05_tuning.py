"""
Tuning thresholds with GridSearchCV
===================================

Labels come from the lidar, and the search is scikit-learn's own. It splits by drive, since neighbouring frames are near
copies. To find the thresholds alone, ``occupied_threshold="auto"`` is far quicker.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV, GroupKFold

from ogm import Gaussian, Grid, LogOddsBayesFilter, labels, metrics, sim

ahead = Grid(x=(0, 40), y=(-10, 10), resolution=0.4)
drives = sim.drives(4, world="town", duration=2, random_state=0)
X, y, groups = labels.make_dataset(drives, sensor="radar", teacher="lidar", grid=ahead, n_frames=10, step=10)
train = groups != groups[-1]

mapper = LogOddsBayesFilter(Gaussian(max_speed=0.5), grid=ahead)
values = {"ism__p_miss": [0.4, 0.47], "free_threshold": [0.2, 0.35, 0.48], "occupied_threshold": [0.52, 0.65]}
search = GridSearchCV(mapper, values, cv=GroupKFold(3)).fit(X[train], y[train], groups=groups[train])

print(search.best_params_)
for name, estimator in {"as given": mapper, "tuned": search}.items():
    print(f"Mean IoU on another drive, {name}: {estimator.score(X[~train], y[~train]):.2f}")
predictions = {"as given": mapper.predict(X[-1:])[0], "tuned": search.predict(X[-1:])[0]}
metrics.plot_comparison(X[-1], y[-1], predictions, grid=ahead)
plt.show()
