"""Training speed against a bare PyTorch loop, and the pretrained models' frame rates against their sensors'."""

import copy
import time
from functools import partial

import numpy as np
import torch

from benchmarks.common.timing import best_of, timed
from ogm import DeepISM, labels, sim
from ogm.deep import losses
from ogm.deep.training.loop import has_fast_bfloat16

BATCH, EPOCHS = 8, 3
SENSORS = {"point_radar": sim.PointRadar(), "lidar": sim.Lidar(), "spinning_radar": sim.SpinningRadar()}


def bare_epoch(network: torch.nn.Module, inputs: torch.Tensor, targets: torch.Tensor) -> float:
    """The shortest of a few epochs with the same network, loss, optimiser and precision, on tensors in memory."""
    optimizer, criterion = torch.optim.SGD(network.train().parameters(), 0.1, momentum=0.9), losses.Lovasz()
    seconds = []
    for _ in range(EPOCHS):
        start = time.perf_counter()
        for numbers in torch.randperm(len(inputs)).split(BATCH):
            optimizer.zero_grad()
            with torch.autocast("cpu", torch.bfloat16, enabled=has_fast_bfloat16(torch.device("cpu"))):
                output = network(inputs[numbers])
            criterion(output.float(), targets[numbers]).backward()
            optimizer.step()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def training() -> None:
    X, y, _ = labels.make_dataset(sim.drives(4, duration=4, random_state=0), sensor="radar", teacher="lidar")
    model = DeepISM(max_epochs=EPOCHS, batch_size=BATCH, validation_fraction=0, device="cpu", verbose=0)
    model.fit(X, y)
    inputs, targets = torch.from_numpy(model.encode(X)), torch.from_numpy(np.asarray(y)).long()
    times = best_of(
        2,
        {
            "DeepISM.fit": lambda: min(row["dur"] for row in model.fit(X, y).history_),
            "bare loop": lambda: bare_epoch(copy.deepcopy(model.module_), inputs, targets),
        },
    )
    for name, seconds in times.items():
        print(f"{name:16}{len(X) / seconds:6.0f} samples/s{times['bare loop'] / seconds:7.0%} of the bare loop")


def prediction() -> None:
    for name, sensor in SENSORS.items():
        model = DeepISM.pretrained(name).set_params(device="cpu")
        window = list(sim.drive(sensors=sensor, random_state=0)[: model.n_frames_])
        predict = timed(partial(model.predict_mass, [window]))
        rate = 1 / np.median([predict() for _ in range(30)])
        print(f"{name:16}{rate:6.0f} windows/s{rate / sensor.rate:6.1f} x the sensor's {sensor.rate:g} Hz")


if __name__ == "__main__":
    training()
    prediction()
