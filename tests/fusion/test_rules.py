import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pybelief import MassFunction

from ogm import OgmError
from ogm.fusion import combine, discount, log_odds_from_mass, mass_from_log_odds

RULES = ("dempster", "yager", "pcr6")
SETS = {3: ("F", "O", "FO"), 4: ("F", "S", "FSD", "D"), 6: ("F", "S", "D", "SD", "FD", "FSD")}
UNKNOWN = {3: 2, 4: 2, 6: 5}
rules, widths = st.sampled_from(RULES), st.sampled_from(list(SETS))


def masses(k):
    weights = st.lists(st.just(0.0) | st.floats(1e-4, 1), min_size=k, max_size=k).filter(any)
    return weights.map(lambda each: np.array(each) / sum(each))


def several(n, most=None):
    return widths.flatmap(lambda k: st.lists(masses(k), min_size=n, max_size=most or n))


def to_peer(mass):
    sets = SETS[len(mass)]
    frame = list(sets[UNKNOWN[len(mass)]])
    return MassFunction(frame, named_focal_elements={frozenset(s): m for s, m in zip(sets, mass, strict=True)})


def from_peer(function, k):
    return [function[set(each)] for each in SETS[k]]


@given(several(2))
def test_dempster_yager_and_conflict_equal_pybelief(pair):
    (a, b), k = map(to_peer, pair), len(pair[0])
    mass, conflict = combine(*pair, rule="yager", return_conflict=True)
    assert_allclose(mass, from_peer(a.combine_yager(b), k), atol=1e-12)
    assert conflict == pytest.approx(a.conflict(b), abs=1e-12)
    if conflict < 1 - 1e-6:
        assert_allclose(combine(*pair), from_peer(a.combine_dempster(b), k), atol=1e-9)


@given(several(2))
def test_pcr6_hands_each_conflict_back_to_its_sources(pair):
    """pybelief has no PCR, so its conjunctive rule is completed here by the definition."""
    sets = SETS[len(pair[0])]
    expected = np.array(from_peer(to_peer(pair[0]).combine_conjunctive(to_peer(pair[1])), len(sets)))
    for own, other in (pair, pair[::-1]):
        for i, x in enumerate(own):
            expected[i] += sum(
                x * x * y / (x + y) for j, y in enumerate(other) if y and not set(sets[i]) & set(sets[j])
            )
    assert_allclose(combine(*pair, rule="pcr6"), expected, atol=1e-12)


@given(several(1), st.floats(0, 1))
def test_discount_equals_pybelief(one, reliability):
    expected = from_peer(to_peer(one[0]).discount(1 - reliability), len(one[0]))
    assert_allclose(discount(one[0], reliability), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("dempster", (0.529412, 0.338235, 0.132353)), ("yager", (0.36, 0.23, 0.41)), ("pcr6", (0.536970, 0.373030, 0.09))],
)
def test_worked_values(rule, expected):
    assert_allclose(combine([0.6, 0.1, 0.3], [0.2, 0.5, 0.3], rule=rule), expected, atol=1e-6)


@pytest.mark.parametrize("k", SETS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_total_conflict_gives_unknown_and_is_reported(k, dtype):
    """Dempster's rule divides by 1 - conflict, which is 0 here."""
    certain = np.eye(k, dtype=dtype)
    mass, conflict = combine(certain[0], certain[1], return_conflict=True)
    assert (mass.tolist(), conflict) == (certain[UNKNOWN[k]].tolist(), 1)


def test_strong_conflict_under_each_rule():
    a, b = (0.9, 0, 0.1), (0, 0.9, 0.1)
    mass, conflict = combine(a, b, return_conflict=True)
    assert_allclose([*mass, conflict], (0.474, 0.474, 0.053, 0.81), atol=5e-4)
    assert_allclose(combine(a, b, rule="yager"), (0.09, 0.09, 0.82))


@given(several(2, 30), rules, st.sampled_from([1, 0.999, 0.5]))
def test_masses_stay_masses_through_any_sequence(sequence, rule, reliability):
    mass = sequence[0].astype(np.float32)
    for other in sequence[1:] * 5:
        mass, conflict = combine(discount(mass, reliability), other.astype(np.float32), rule=rule, return_conflict=True)
        assert mass.dtype == np.float32
        assert mass.min() >= 0 and abs(mass.sum() - 1) < 1e-6 and 0 <= conflict <= 1


@given(several(2), rules)
def test_rules_are_commutative(pair, rule):
    assert_allclose(combine(*pair, rule=rule), combine(*pair[::-1], rule=rule), atol=1e-14)


@given(several(3))
def test_dempster_is_associative_short_of_total_conflict(three):
    a, b, c = three
    assume((to_peer(a).combine_conjunctive(to_peer(b))).conflict(to_peer(c)) < 1 - 1e-9)
    assert_allclose(combine(combine(a, b), c), combine(a, combine(b, c)), atol=1e-12)


@given(several(1), rules)
def test_ignorance_is_neutral(one, rule):
    k = len(one[0])
    mass, conflict = combine(one[0], np.eye(k)[UNKNOWN[k]], rule=rule, return_conflict=True)
    assert_allclose([*mass, conflict], [*one[0], 0], atol=1e-15)


@given(masses(3), masses(3))
def test_plausibility_log_odds_add_under_dempster(a, b):
    assume(a[2] and b[2])
    first, second, both = log_odds_from_mass([a, b, combine(a, b)], transform="plausibility")
    assert both == pytest.approx(first + second, abs=1e-9)


@given(masses(3))
def test_log_odds_equal_pybelief(mass):
    for transform, p in (
        ("pignistic", to_peer(mass).pignistic()),
        ("plausibility", to_peer(mass).plausibility_transform()),
    ):
        assert 1 / (1 + np.exp(-log_odds_from_mass(mass, transform=transform))) == pytest.approx(p["O"])


@pytest.mark.parametrize("transform", ["pignistic", "plausibility"])
def test_masses_from_log_odds_lead_back(transform):
    log_odds = [-np.inf, -40, -0.4, 0, 2, np.inf]
    mass = mass_from_log_odds(log_odds, transform=transform)
    assert_allclose(log_odds_from_mass(mass, transform=transform), log_odds)
    assert not (mass[:, 0] * mass[:, 1]).any()


@pytest.mark.parametrize("k", SETS)
@pytest.mark.parametrize("rule", RULES)
def test_arrays_broadcast_and_equal_their_cells(k, rule):
    rng = np.random.default_rng(0)
    a, b = rng.dirichlet(np.ones(k), (3, 1)).astype("f4"), rng.dirichlet(np.ones(k), 140).astype("f4")[::2]
    mass, conflict = combine(a, b, rule=rule, return_conflict=True)
    assert_array_equal(mass, [[combine(x[0], y, rule=rule) for y in b] for x in a])
    assert_array_equal(conflict[2], [combine(a[2, 0], y, return_conflict=True)[1] for y in b])
    assert_array_equal(discount(b, [[0.2], [0.7]]), [discount(b, 0.2), discount(b, 0.7)])
    assert combine(b[:0], b[0], rule=rule).shape == (0, k)


def test_rounding_below_zero_is_forgiven():
    mass, conflict = combine([1, -1e-7, 1e-7], [0, 0.5, 0.5], return_conflict=True)
    assert mass.min() >= 0
    assert_allclose([*mass, conflict], [1, 0, 0, 0.5], atol=1e-6)


@pytest.mark.parametrize("k", SETS)
@pytest.mark.parametrize("start", [(np.nan, 0), (np.inf, 0), (1.5, -0.5), (0.5, 0.4)])
def test_a_bad_cell_is_named(k, start):
    good = np.full((9, 50, k), 1 / k, dtype=np.float32)
    bad = good.copy()
    bad[4, 17] = [*start, *[0] * (k - 2)]
    with pytest.raises(OgmError, match=r"b\[4, 17\] is"):
        combine(good, bad)
    with pytest.raises(OgmError, match=r"mass\[4, 17\] is"):
        discount(bad, 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: combine([0, 0, 1], [0, 0, 1], rule="pcr"), "'dempster', 'yager', 'pcr6'"),
        (lambda: combine([0, 1], [0, 1]), "3, 4 or 6"),
        (lambda: combine([0, 0, 1], [0, 0, 1, 0]), "do not broadcast"),
        (lambda: combine("free", [0, 0, 1]), "array of numbers"),
        (lambda: discount([0, 0, 1], 1.2), "between 0 and 1"),
        (lambda: discount([0, 0, 1], np.nan), "between 0 and 1"),
        (lambda: discount(np.eye(3), [1, 1]), "do not broadcast"),
        (lambda: log_odds_from_mass([0, 0, 1, 0], transform="pignistic"), "three masses"),
        (lambda: mass_from_log_odds(np.nan, transform="pignistic"), "NaN"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(OgmError, match=message):
        call()


@pytest.mark.parametrize("n", [1001, 1008, 1009])
@pytest.mark.parametrize("odd", [None, ((1, 0, 0), (0, 1, 0)), ((-1e-6, 0.5, 0.5), (0.2, 0.3, 0.5))])
def test_many_cells_in_vectors_get_what_the_plain_kernel_gives(n, odd):
    a, b = np.random.default_rng(n).dirichlet([1, 1, 1], (2, n)).astype(np.float32)
    if odd:
        a[500], b[500] = odd
    assert_allclose(combine(a, b), combine(a, b, return_conflict=True)[0], rtol=1e-6)


@pytest.mark.parametrize("bad", [(0.5, 0.5, 0.01), (-0.1, 0.6, 0.5), (np.nan, 0.5, 0.5), (0.2, 0.2, 0.2)])
@pytest.mark.parametrize("cell", range(496, 504))
def test_a_bad_cell_is_found_in_any_lane(bad, cell):
    a, b = np.full((2, 1100, 3), 1 / 3, np.float32)
    (a, b)[cell % 2][cell] = bad
    with pytest.raises(OgmError, match=rf"\[{cell}\]"):
        combine(a, b)


@pytest.mark.parametrize("rule", ["dempster", "yager", "pcr6"])
def test_masses_in_planes_give_what_they_give_cell_by_cell(rule):
    a, b = np.random.default_rng(0).dirichlet([1, 1, 1], (2, 7, 11)).astype(np.float32)
    a[0, 0], b[0, 0] = (1, 0, 0), (0, 1, 0)
    first, second = (np.moveaxis(np.moveaxis(each, -1, 0).copy(), 0, -1) for each in (a, b))
    assert_allclose(combine(first, second, rule=rule), combine(a, b, rule=rule), atol=1e-6)
    for bad in (np.nan, -0.2, 0.99):
        second[3, 4, 1] = bad
        with pytest.raises(OgmError, match=r"b\[3, 4\]"):
            combine(first, second, rule=rule)
