import numpy as np
import pytest

from dolfinx_cases import CHEAP, ELASTIC, FOOTING, JOINT, SOIL, Case, needs_dolfinx
from terrabeta.plugin import UNLIMITED, Collapse

pytestmark = needs_dolfinx


@pytest.mark.parametrize(
    ("soil", "millimetres", "tolerance"),
    [
        (ELASTIC, 18.45, 0.01),
        (SOIL, 26.0, 0.02),
        (SOIL | {"psi": 30}, 23.9, 0.02),
        (SOIL | {"k0": 1}, 24.2, 0.02),
        (SOIL | {"gamma": 0}, 28.4, 0.02),
    ],
)
def test_the_settlements_of_other_codes(soil, millimetres, tolerance):
    responses = Case(soil, **FOOTING).solve()
    assert 1e3 * responses["settlement"] == pytest.approx(millimetres, rel=tolerance)
    assert responses["rotation"] < 1e-5


def test_the_uniform_soil_of_griffiths_and_fenton():
    options = {"mesh": {"cells": [42, 20], "order": 1}}
    problem = {"width": 1, "load": 1, "rotation": "fixed", "domain": (4.2, 2)}
    case = Case({"E": 1, "nu": 0.25}, options=options, **problem)
    assert case.solve()["settlement"] == pytest.approx(0.918, abs=5e-4)


def test_rotation_converges_to_that_of_a_smooth_punch_on_a_half_space():
    exact = np.degrees(16 * (1 - 0.3**2) * 1000 * 0.2 / (np.pi * 60e3 * 2**2))
    problem = FOOTING | {"base": "smooth", "eccentricity": 0.2, "domain": (80, 40)}
    errors = [
        1 - Case(ELASTIC, options={"mesh": {"cells": n}}, **problem).solve()["rotation"] / exact
        for n in (400, 1600)
    ]
    assert 0 < errors[1] < min(errors[0] / 2, 0.01)


def test_more_steps_converge():
    s4, s8, s32 = (
        Case(options=CHEAP | {"steps": n}, **FOOTING).solve()["settlement"] for n in (4, 8, 32)
    )
    assert abs(s8 - s32) < abs(s4 - s32) < 0.01 * s32


def test_soil_that_cannot_yield_is_elastic_and_counts_the_load_beyond_the_surcharge():
    strong = Case(
        SOIL | {"tensile_strength": UNLIMITED, "c": 1e6}, options=CHEAP, surcharge=100, **FOOTING
    ).solve()
    elastic = Case(ELASTIC, options=CHEAP, **FOOTING).solve([800])
    assert strong["settlement"] == pytest.approx(elastic["settlement"], rel=1e-8)


@pytest.mark.parametrize("load", [1e-9, 1e-5, 1e-3, 1])
def test_a_slight_load_is_elastic(load):
    plastic, elastic = (Case(soil, options=CHEAP, **FOOTING) for soil in (SOIL, ELASTIC))
    ratio = plastic.solve([load])["settlement"] / elastic.solve([load])["settlement"]
    assert ratio == pytest.approx(1, rel=1e-4)


def test_a_rigid_stratum_acts_as_the_base():
    case = Case(ELASTIC, options={"mesh": {"cells": [30, 12]}}, **FOOTING)
    layered = case.solve(E=np.where(case.cells.centroids[:, 1] < -2, 1e14, 60e3))
    shallow = Case(ELASTIC, options={"mesh": {"cells": [30, 4]}}, **FOOTING | {"domain": (15, 2)})
    assert layered["settlement"] == pytest.approx(shallow.solve()["settlement"], rel=1e-6)


def test_a_footing_tilts_unless_it_is_held():
    free, held = (
        Case(ELASTIC, options=CHEAP, rotation=how, **FOOTING) for how in ("free", "fixed")
    )
    E = 60e3 * np.exp(free.cells.centroids[:, 0] / 5)
    tilted, mirrored = free.solve(E=E), free.solve(E=60e3**2 / E)
    assert tilted["rotation"] > 0.05
    assert mirrored == pytest.approx(tilted, rel=1e-4)
    assert held.solve(E=E)["rotation"] == 0


def test_several_footings_obey_reciprocity_and_define_their_responses():
    footings = [{"width": w, "centre": x, "load": 1} for w, x in ((2, 4), (1, -5), (1.5, 0))]
    case = Case(ELASTIC, options=CHEAP, footings=footings, domain=(20, 6))
    E = case.field(0, 60e3, 0.5)

    def each(responses):
        return np.array([responses[f"settlement_{i}"] for i in range(3)])

    flexibility = np.array([each(case.solve(list(load), E=E)) for load in 1000 * np.eye(3)])
    assert flexibility == pytest.approx(flexibility.T, abs=1e-13)
    responses = case.solve([1000, 300, 900], E=E)
    s = each(responses)
    assert s == pytest.approx(flexibility @ [1, 0.3, 0.9])
    assert responses["settlement"] == pytest.approx(s.max(), rel=1e-12)
    assert responses["differential_settlement"] == pytest.approx(np.ptp(s))
    steepest = max(abs(s[2] - s[1]) / 5, abs(s[0] - s[2]) / 4)
    assert responses["angular_distortion"] == pytest.approx(steepest)


def test_an_interface_spans_rough_to_smooth_and_is_a_spring_in_series():
    def settlement(soil=ELASTIC, **keys):
        return Case(soil, options=CHEAP, **FOOTING, **keys).solve()["settlement"]

    glued = JOINT | {"normal_stiffness": 1e11, "shear_stiffness": 1e11, "c": 1e6}
    assert settlement(SOIL, interface=glued) == pytest.approx(settlement(SOIL), rel=1e-3)
    greased = glued | {"c": 0, "phi": 0, "psi": 0}
    assert settlement(interface=greased) == pytest.approx(settlement(base="smooth"), rel=1e-4)
    soft = glued | {"normal_stiffness": 500}
    assert settlement(interface=soft) == pytest.approx(500 / 500 + settlement(), rel=3e-3)


def test_collapse_is_shown_just_above_the_capacity_and_never_below():
    case = Case(options=CHEAP, **FOOTING)
    failing = Case(options=CHEAP, wanted=("factor_of_safety",), **FOOTING)
    limit = 1000 * failing.solve()["factor_of_safety"]
    assert case.solve([0.98 * limit])["settlement"] > 2 * case.solve()["settlement"]
    for factor in (1.02, 1e4):
        with pytest.raises(Collapse, match="of the load"):
            case.solve([factor * limit])


@pytest.mark.parametrize(("tension", "tolerance"), [(UNLIMITED, 1e-4), (0, 1e-3)])
def test_rough_soils_solve_alike_with_and_without_a_start_from_the_mean(tension, tolerance):
    """Soil that cracks is iterated to a looser tolerance."""
    soil = SOIL | {"tensile_strength": tension}
    guided, unguided = (
        Case(soil, options=CHEAP, constant=constant, **FOOTING | {"load": 800})
        for constant in (False, True)
    )
    for seed in range(0, 60, 3):
        E, c, phi = (
            guided.field(seed + i, *moments)
            for i, moments in enumerate([(60e3, 0.5), (20, 0.3), (30, 0.1)])
        )
        first, second = (case.solve(E=E, c=c, phi=phi, psi=phi / 2) for case in (guided, unguided))
        assert first["settlement"] == pytest.approx(second["settlement"], rel=tolerance)
