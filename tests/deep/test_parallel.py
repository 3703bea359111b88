import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from ogm import DeepISM
from tests.deep.conftest import GRID, wall_samples

SCRIPT = """
import os, sys
from tests.deep.test_parallel import fitted
fitted(accelerate=True, checkpoint=f"{sys.argv[1]}/run").save(f"{sys.argv[1]}/{os.environ['RANK']}.safetensors")
"""


def fitted(**options):
    """With no batch normalisation and a loss that is a plain mean, sharing a batch changes nothing."""
    import torch

    class Plain(torch.nn.Conv2d):
        def __init__(self, n_in, n_out):
            super().__init__(n_in, n_out, 5, padding=2)

    settings = {"criterion": "cross_entropy", "optimizer": "sgd", "augment": (), "max_epochs": 3, "random_state": 0}
    return DeepISM(Plain, grid=GRID, validation_fraction=0.25, **settings, **options).fit(*wall_samples(32))


def test_two_processes_train_the_model_of_one(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    group = os.environ | {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "WORLD_SIZE": "2",
        "GLOO_SOCKET_IFNAME": "lo",
    }
    if sys.platform != "linux":
        del group["GLOO_SOCKET_IFNAME"]
    command, root = [sys.executable, "-c", SCRIPT, tmp_path], Path(__file__).parents[2]
    processes = [subprocess.Popen(command, cwd=root, env=group | {"RANK": rank, "LOCAL_RANK": rank}) for rank in "01"]
    try:
        assert [process.wait(180) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    first, second = (load_file(tmp_path / f"{rank}.safetensors")["network.weight"] for rank in "01")
    assert np.array_equal(first, second)
    assert np.allclose(first, fitted().module_.network.weight.detach(), atol=1e-5)
    assert not np.allclose(first, fitted(lr=1e-9).module_.network.weight.detach(), atol=1e-3)
