import pytest

from ogm import Delta, DynamicGridMap, OgmError
from ogm.cli.models import configure, parse_settings


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["max_speed=30"], (30, None)),
        (["filter.max_speed=30"], (30, None)),
        (["ism.max_speed=2"], (50, 2)),
        (["max-speed=30", "ism.max_speed=2"], (30, 2)),
    ],
)
def test_a_name_that_filter_and_model_share_sets_only_one_of_them(settings, expected):
    tracker, model = DynamicGridMap(), Delta()
    configure([tracker, model], parse_settings(settings))
    assert (tracker.max_speed, model.max_speed) == expected


@pytest.mark.parametrize("name", ["filter.p_hit", "ism.n_particles", "other.p_hit"])
def test_a_name_under_the_wrong_owner_is_refused(name):
    with pytest.raises(OgmError, match=f"no parameter '{name}'"):
        configure([DynamicGridMap(), Delta()], {name: 1})
