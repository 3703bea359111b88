import numpy as np
from numpy.testing import assert_allclose

from ogm import Gaussian, LogOddsBayesFilter, read_scans
from ogm.jobs.partial_map import PartialMap, PartialMapRule
from ogm.kernels.footprints import MET
from tests.jobs.scenes import write_log


def test_squares_that_have_forgotten_their_start_still_follow_the_scans(tmp_path):
    first, second = (list(read_scans(write_log(tmp_path / f"{seed}.log", seed, 90))) for seed in (0, 1))
    rays, graded = LogOddsBayesFilter(), LogOddsBayesFilter(Gaussian())
    whole, start, part = rays.map(first, 0.1), rays.map(first, 0.1), PartialMap.growing(0.1)
    for mapper, scans in ((rays, second), (graded, second[10:15]), (rays, second[:17])):
        mapper.map(scans, into=whole)
        mapper.add_scans(scans, part, 0, PartialMapRule(**vars(mapper.cell_update())))
    assert any((part.layers["high"].get(key) == MET).any() for key in part.tile_keys())
    for key in whole.tile_keys():
        found = part.applied(key, np.array(start.layers["log_odds"].tile(key)))
        assert_allclose(found, whole.layers["log_odds"].get(key), atol=1e-5)
