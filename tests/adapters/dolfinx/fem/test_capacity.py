import numpy as np
import pytest

from dolfinx_cases import CHEAP, JOINT, SOIL, Case, needs_dolfinx
from terrabeta.errors import SolverError, collect_warnings
from terrabeta.plugin import UNLIMITED

pytestmark = needs_dolfinx

FOOTING = {"width": 1, "domain": (13, 5)}
WEIGHTLESS = SOIL | {"gamma": 0, "psi": 30, "tensile_strength": UNLIMITED}
CLAY = WEIGHTLESS | {"phi": 0, "psi": 0}
SAND = SOIL | {"c": 0}


def capacity(soil, **keys):
    return Case(soil, **FOOTING | keys).solve()["bearing_capacity"]


@pytest.mark.parametrize(
    ("soil", "keys", "exact"),
    [
        (CLAY, {}, 20 * (2 + np.pi)),
        (CLAY | {"gamma": 18, "k0": 1}, {"surcharge": 30}, 20 * (2 + np.pi) + 30),
        (WEIGHTLESS, {}, 20 * 30.14),
        (WEIGHTLESS, {"base": "smooth"}, 20 * 30.14),
        (WEIGHTLESS | {"c": 0}, {"surcharge": 10}, 10 * 18.40),
        # Green's solution for H = c B / 2: V / (c B) = 1 + pi / 2 + arccos(1 / 2) + sqrt(3 / 4).
        (CLAY, {"inclination": np.degrees(np.arctan(0.5 / 4.484))}, 20 * 4.484),
    ],
)
def test_exact_capacities(soil, keys, exact):
    with collect_warnings() as warned:
        assert capacity(soil, **keys) == pytest.approx(exact, rel=0.04)
    assert not warned


def test_an_interface_slides_at_its_own_strength():
    joint = JOINT | {"c": 5, "phi": 10, "psi": 0}
    found = capacity(WEIGHTLESS, options=CHEAP, interface=joint, inclination=30)
    assert found == pytest.approx(5 / (np.tan(np.radians(30)) - np.tan(np.radians(10))), rel=0.01)


def test_a_footing_that_slides_at_once_carries_nothing():
    with collect_warnings() as warned:
        assert capacity(SOIL, interface=JOINT | {"c": 0}, inclination=40) == 0
    assert not warned


def test_pressures_that_oscillate_are_an_error_and_not_an_answer():
    soil = SOIL | {"nu": 0.4999, "psi": 10}
    with pytest.raises(SolverError, match="nu of at most"):
        capacity(soil, options=CHEAP)


def test_less_dilation_carries_less_but_no_less_than_davis_s_strength():
    sin_phi, cos_phi, psi = 0.5, np.sqrt(0.75), np.radians(10)
    share = np.cos(psi) * cos_phi / (1 - np.sin(psi) * sin_phi)
    phi = np.degrees(np.arctan(share * sin_phi / cos_phi))
    soils = {"c": 20 * share, "phi": phi, "psi": phi}, {"psi": 10}, {}
    low, middle, high = (capacity(WEIGHTLESS | soil, options=CHEAP) for soil in soils)
    assert low < middle < high


def test_the_lag_of_the_pressure_gives_sand_no_false_peak():
    default, fine = (capacity(SAND, options={"mesh": {"cells": 300}, "steps": n}) for n in (4, 12))
    assert default == pytest.approx(fine, rel=0.01)


def test_the_curve_levels_off_at_the_capacity():
    case = Case(CLAY, options=CHEAP, surcharge=10, load=50, wanted=("bearing_capacity",), **FOOTING)
    solution = case.solver.inspect(case.ground())
    curve, responses = solution.curves["load_settlement"], solution.responses
    assert (curve["settlement"][0], curve["pressure"][0]) == (0, 10)
    assert (np.diff(curve["settlement"]) > 0).all()
    assert curve["pressure"][-2:] == pytest.approx(responses["bearing_capacity"], rel=0.01)
    assert responses["factor_of_safety"] == pytest.approx(responses["bearing_capacity"] / 50)


def test_of_footings_far_apart_the_more_loaded_fails():
    footings = [{"width": 1, "centre": x, "load": load} for x, load in ((-4, 25), (4, 50))]
    case = Case(CLAY, footings=footings, domain=(16, 3), wanted=("factor_of_safety",))
    assert case.solve()["factor_of_safety"] == pytest.approx(20 * (2 + np.pi) / 50, rel=0.04)


@pytest.mark.parametrize(
    ("soil", "keys", "text"),
    [
        (WEIGHTLESS, {"domain": (5, 2)}, "Enlarge problem.domain"),
        (CLAY, {}, "may overestimate the capacity"),
        (CLAY | {"gamma": 18, "k0": 0.2}, {}, "soil.k0"),
    ],
)
def test_warnings_are_raised(soil, keys, text):
    with collect_warnings() as warned:
        capacity(soil, options=CHEAP, **keys)
    assert text in " ".join(warned)
