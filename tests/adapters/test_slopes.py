"""Both solvers on sloping ground. The benchmark `slopes_accuracy` has all the published cases."""

import math

import numpy as np
import pytest

import terrabeta as tb
from slope_cases import CASES, CHO1, CHO2, GL1, Case, soil, strata
from terrabeta_adapters.limit_analysis.strength import StrengthBound

pytestmark = pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")
SMALL = {"mesh": {"cells": 300}}
SIDES = ("lower", "upper")


def lognormal(mean, cov=0.1, **more):
    return {"distribution": "lognormal", "mean": mean, "cov": cov, **more}


@pytest.mark.parametrize(
    "name", ["GL1, ru = 0.5", "GL5, water at 3 m", "Loukidis, dry", "Vertical cut in clay"]
)
def test_the_bounds_overlap_those_of_published_slopes(name):
    case = CASES[name]
    lower, upper = (case.factor(bound=side) for side in SIDES)
    assert lower <= case.upper and case.lower <= upper <= 1.03 * lower


@pytest.mark.parametrize("name", ["GL5, water at 3 m", "Cho 1"])
def test_finite_elements_agree_with_the_bounds(name):
    case = CASES[name]
    assert case.factor("dolfinx") == pytest.approx((case.lower + case.upper) / 2, rel=0.03)


def test_sand_slides_in_a_skin_unless_a_least_depth_is_given():
    infinite_slope = math.tan(math.radians(35)) / 0.5
    lower, upper = (Case(GL1, soil(0, 35, 20), 0, 0).factor(bound=s) for s in SIDES)
    assert 0.99 * infinite_slope < lower < 1.001 * infinite_slope < 1.002 * upper
    assert upper < 1.03 * infinite_slope
    deep = Case(GL1 | {"least_slide_depth": 1}, soil(0, 35, 20), 0, 0)
    assert deep.factor(bound="lower") > 1.03 * infinite_slope


def test_a_surcharge_on_sand_has_no_lower_bound():
    loaded = CHO1 | {"surcharges": [{"between": (11, 14), "pressure": 10}]}
    with pytest.raises(tb.InputError, match=r"is 0 at \(14, 5\), where a surcharge ends"):
        Case(loaded, soil(0, 35, 20), 0, 0).model(bound="lower")
    lower, upper = (Case(loaded, soil(1, 35, 20), 0, 0).factor(bound=side) for side in SIDES)
    assert 0.94 * upper < lower < upper


def test_a_slope_may_fall_either_way():
    mirrored = CHO2 | {"surface": [(-x, y) for x, y in reversed(CHO2["surface"])]}
    lower, upper = (
        CASES["Cho 2"]._replace(problem=mirrored).factor(bound=s, **SMALL) for s in SIDES
    )
    assert lower <= 1.207 and 1.198 <= upper < 1.08 * lower


def test_a_footing_at_the_crest_of_weightless_clay():
    """Its Nc is 2 + pi - 2 beta. Undrained, the factors on strength and on load are equal."""
    surface = [(-12, -4), (-4 * math.sqrt(3), -4), (0, 0), (8, 0)]
    problem = tb.StripFooting(width=1, centre=0.5, load=10, surface=surface, base=-6)
    found = []
    for side in SIDES:
        options, wanted = {"bound": side}, ["factor_of_safety", "strength_factor"]
        clay = tb.Soil(c=10, phi=0, gamma=0)
        with tb.Model(problem, clay, "limit-analysis", options=options, responses=wanted) as model:
            found.append(model.solve().responses)
        assert found[-1]["strength_factor"] == pytest.approx(found[-1]["factor_of_safety"], 1e-3)
    lower, upper = (each["factor_of_safety"] for each in found)
    assert 0.96 * upper < lower < 2 + math.pi - math.pi / 3 < upper


FIELD = {"correlation": "exponential", "length": [20, 4], "terms": 2}
LOADED = CHO1 | {
    "water": {"level": {"distribution": "normal", "mean": 1.5, "std": 0.4}},
    "kh": lognormal(0.05, 0.3),
    "surcharges": [{"between": (11, 14), "pressure": lognormal(15, 0.3)}],
    "footings": [{"width": 2, "centre": 16.5, "load": lognormal(60, 0.3), "depth": 0.5}],
}
LAYERS = strata(
    soil(lognormal(8), lognormal(25, field=FIELD), lognormal(19), thickness=lognormal(3)),
    {"su": lognormal(30, field=FIELD), "gamma": 18, "drainage": "undrained"},
)


def assert_gradient_matches(model, response, step, tolerance):
    function = model.function(response)
    u = np.resize([0.5, -0.7], model.dimension)  # Away from the kinks at the mean levels.
    moves = step * np.eye(len(u))
    differences = np.subtract(function(u + moves), function(u - moves)).ravel() / (2 * step)
    gradient = np.ravel(function.gradient(u))
    np.testing.assert_allclose(gradient, differences, atol=tolerance * np.abs(differences).max())


@pytest.mark.parametrize(
    ("problem", "ground", "bound"),
    [
        (LOADED, LAYERS, "upper"),
        (LOADED, LAYERS, "lower"),
        (CHO2, soil(lognormal(10), lognormal(30), lognormal(20), ru=lognormal(0.2)), "upper"),
    ],
)
def test_the_gradient_of_a_bound_matches_differences(problem, ground, bound):
    with Case(problem, ground, 0, 0).model(bound=bound, mesh={"cells": 600}) as model:
        assert_gradient_matches(model, "factor_of_safety", 0.05, 0.02)


@pytest.mark.parametrize("response", ["factor_of_safety", "settlement"])
def test_the_gradients_of_finite_elements_match_differences(response):
    clay = soil(lognormal(20), lognormal(15), lognormal(19), E=lognormal(2e4), nu=0.3)
    case = Case(LOADED, clay, 0, 0)
    with case.model("dolfinx", [response], mesh={"cells": 120}) as model:
        assert_gradient_matches(model, response, 0.05, 0.03)


def test_a_footing_near_a_face_tilts_towards_it():
    """The values are from a separate program, with linear triangles down to 10 mm in size."""
    surface = [(-30, -3), (-4.5, -3), (-1.5, 0), (20, 0)]
    problem = tb.StripFooting(width=2, load=150, surface=surface, base=-6)
    elastic = tb.Soil(behaviour="elastic", E=2e4, nu=0.3)
    with tb.Model(problem, elastic, "dolfinx", options={"mesh": {"cells": 1000}}) as model:
        found = model.solve().responses
    assert found["settlement"] == pytest.approx(8.47e-3, rel=0.01)
    assert found["rotation"] == pytest.approx(math.degrees(6.2e-5), rel=0.15)


def test_a_slope_that_fails_by_itself_is_a_collapse_of_its_footing():
    problem = CHO1 | {"footings": [{"width": 1, "centre": 18, "load": 10}]}
    weak = Case(problem, soil(14, 0, 20, E=2e4, nu=0.3), 0, 0)
    with weak.model("dolfinx", ["settlement"], **SMALL) as model, pytest.raises(tb.Collapse):
        model.solve()


@pytest.mark.parametrize("ground", [soil(10, 20, 20), soil(50, 0, 20), soil(0, 35, 20)])
@pytest.mark.parametrize("bound", SIDES)
def test_clarabel_finds_the_same_factor(monkeypatch, ground, bound):
    case = Case(GL1, ground, 0, 0)
    own = case.factor(bound=bound, mesh={"cells": 200})
    monkeypatch.setattr(StrengthBound, "optimise", lambda *_: None)
    assert case.factor(bound=bound, mesh={"cells": 200}) == pytest.approx(own, rel=1e-3)
