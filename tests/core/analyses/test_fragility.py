import math

import pytest
from scipy.stats import norm

import clay
import terrabeta as tb

SUBSET = {"name": "subset", "samples_per_level": 500}


def assert_exact(found, exact=clay.exact_pf):
    for name, results in found.curves.items():
        for pressure, result in zip(found.pressures, results, strict=True):
            assert clay.agrees(result, exact(found.levels[name] * pressure))


@pytest.mark.parametrize("method", [{}, SUBSET])
def test_all_levels_come_from_one_run_at_each_pressure(method):
    study = clay.study(**method)
    found = tb.fragility(study, ["0.4 MPa", 320], {"failure": 1, "concern": 1.5, "alarm": 1.2})
    assert found.pressures == [320, 400]
    assert list(found.curves) == ["concern", "alarm", "failure"]
    assert_exact(found)
    assert found.calls == found.new_calls == tb.fragility(study, [320, 400], [1]).calls


def test_a_method_that_aims_at_one_limit_serves_too():
    assert_exact(tb.fragility(clay.study(name="line-sampling"), [150, 200], [1, 1.2]))


def test_on_the_capacity_all_pressures_share_one_run():
    study = clay.study({"limit_state": {"response": "bearing_capacity", "below": "525 kPa"}})
    found = tb.fragility(study, [250, 300, 350])
    assert (found.response, found.levels) == ("factor_of_safety", {"1.5": 1.5})
    assert_exact(found)
    assert found.calls == 20_000


def test_the_limit_states_are_the_default_levels():
    limits = [clay.FACTOR | {"name": "a"}, clay.FACTOR | {"name": "b", "below": 1.3}]
    found = tb.fragility(clay.study({"limit_state": limits}), [350])
    assert found.levels == {"b": 1.3, "a": 1}
    assert [row["level"] for row in found.table] == ["b", "a"]
    assert_exact(found)


def test_a_random_load_keeps_its_cov():
    load = {"distribution": "lognormal", "mean": 500, "cov": 0.3}
    found = tb.fragility(clay.study({"problem.footings.0.load": load}), [300, 400], [1])
    spread = math.hypot(clay.spread(clay.COV), clay.spread(0.3))
    assert_exact(found, lambda p: norm.cdf(math.log(p / clay.exact_pressure(0, 0.3)) / spread))


def test_a_key_may_hold_the_pressure():
    found = tb.fragility(clay.study(), [700, 800], [1], key="problem.footings.0.load")
    assert_exact(found, lambda load: clay.exact_pf(load / 2))


def test_a_level_that_no_sample_reaches_has_an_upper_limit():
    with pytest.warns(tb.TerrabetaWarning, match="At 100 kPa, 1: None of"):
        found = tb.fragility(clay.study(), [100], [1, 4])
    (unseen,) = found.curves["1"]
    assert unseen.pf == 0 < clay.exact_pf(100) < unseen.interval[1]


@pytest.mark.parametrize(
    ("pressures", "levels", "message"),
    [
        ([0, 100], None, "does not push down"),
        (["2 m"], None, "pressures: .*wrong kind of unit"),
        (100, None, "not a list"),
        ([100], ["30 mm"], "levels: .*wrong kind of unit"),
        ([100], [1, 1], "twice"),
    ],
)
def test_bad_input(pressures, levels, message):
    with pytest.raises(tb.InputError, match=message):
        tb.fragility(clay.study(), pressures, levels)


@pytest.mark.parametrize("key", ["limit_state.below", "Limit_State.0.model_factor"])
def test_a_key_that_the_levels_would_replace_is_refused(key):
    with pytest.raises(tb.InputError, match="key: cannot be in limit_state"):
        tb.fragility(clay.study(), [300, 500], key=key)


def test_levels_of_two_responses_are_refused():
    limits = [clay.FACTOR, {"response": "bearing_capacity", "below": 300}]
    with pytest.raises(tb.InputError, match="one response"):
        tb.fragility(clay.study({"limit_state": limits}), [100])
