"""Embedded footings, water, further loads and circles, against exact results and equivalences."""

import numpy as np
import openturns as ot
import pytest

import terrabeta as tb
from dolfinx_cases import CHEAP, ELASTIC, JOINT, SOIL, Case, needs_dolfinx
from terrabeta.plugin import UNLIMITED, InputError

pytestmark = needs_dolfinx

CLAY = SOIL | {"phi": 0, "psi": 0, "gamma": 0, "k0": 1, "tensile_strength": UNLIMITED}
BURIED = {"width": 1, "depth": 1, "unit_weight": 0, "domain": (13, 5)}
CIRCLE = {"diameter": 1, "domain": (8, 3)}
MEDIUM = {"mesh": {"cells": 400}}


def solve(soil, options=CHEAP, **keys):
    return Case(soil, options=options, **keys).solve()


@pytest.mark.parametrize(
    ("problem", "nc"),
    [
        (CIRCLE | {"base": "smooth"}, 5.69),
        (CIRCLE, 6.05),
        # The bounds for bonded sides, which a surcharge keeps closed.
        (BURIED | {"sides": "rough", "surcharge": 100}, 5 + (8.68 + 9.01) / 2),
    ],
)
def test_capacities_on_clay(problem, nc):
    assert solve(CLAY, MEDIUM, **problem)["bearing_capacity"] == pytest.approx(20 * nc, rel=0.025)


@pytest.mark.parametrize("sides", ["smooth", "rough"])
def test_sides_carry_no_tension(sides):
    case = Case(CLAY, options=CHEAP, sides=sides, **BURIED)
    solution = case.solver.inspect(case.ground())
    x, y, _ = solution.mesh.points.T
    outwards = (solution.mesh.point_data["displacement"][:, 0] * x)[(abs(x) == 0.5) & (y > -1)]
    assert outwards.max() > 1e-4
    assert outwards.min() > -0.02 * outwards.max()


def test_a_smooth_circle_converges_to_boussinesq_s_punch():
    """The domain's base, at depth H, takes a settlement in proportion to 1 / H."""
    near, far = (
        solve(ELASTIC, MEDIUM, diameter=2, load=1000, base="smooth", domain=(4 * depth, depth))
        for depth in (25, 50)
    )
    exact = 1000 * (1 - 0.3**2) / (60e3 * 2)
    assert 2 * far["settlement"] - near["settlement"] == pytest.approx(exact, rel=0.01)
    assert far["rotation"] == 0


@pytest.mark.parametrize("level", [-1.5, -0.5, 2])
@pytest.mark.parametrize(
    "footing",
    [
        {"width": 2, "sides": "rough"},
        {"width": 2, "interface": JOINT},
        {"diameter": 2, "base": "smooth"},
    ],
)
def test_a_footing_as_heavy_as_the_soil_leaves_it_at_rest(footing, level):
    area = 2 if "width" in footing else np.pi
    problem = {"depth": 1, "unit_weight": 18, "surcharge": 10, "load": 10 * area, "domain": (9, 4)}
    options = {"mesh": {"cells": [8, 8]}}
    case = Case(options=options, water={"level": level}, **footing | problem)
    solution = case.solver.inspect(case.ground())
    depth = -case.cells.centroids[:, 1]
    vertical = 10 + 18 * depth - 9.81 * np.maximum(depth + min(level, 0), 0)
    assert abs(solution.responses["settlement"]) < 1e-12
    assert -solution.mesh.cell_data["stress_yy"][0] == pytest.approx(vertical, rel=0.01)
    assert -solution.mesh.cell_data["stress_xx"][0] == pytest.approx(vertical / 2, rel=0.02)


def test_submerged_soil_acts_as_dry_soil_of_its_buoyant_weight():
    problem = BURIED | {"load": 300, "wanted": ("settlement", "factor_of_safety")}
    heavy, buoyant = {"unit_weight": 24}, {"unit_weight": 24 - 9.81}
    wet = solve(SOIL | {"gamma_saturated": 20}, water={"level": 3}, **problem | heavy)
    dry = solve(SOIL | {"gamma": 20 - 9.81}, **problem | buoyant)
    assert wet == pytest.approx(dry, rel=2e-3, abs=1e-4)
    assert wet["bearing_capacity"] == pytest.approx(300 * wet["factor_of_safety"] + 24 - 9.81)


def test_water_changes_no_factor_of_safety_on_undrained_clay():
    problem = BURIED | {"surcharge": 100, "load": 100, "wanted": ("factor_of_safety",)}
    wet, dry = (solve(CLAY | {"gamma": 18}, water=w, **problem) for w in ({"level": -0.3}, None))
    assert wet["factor_of_safety"] == pytest.approx(dry["factor_of_safety"], rel=2e-3)


def test_forces_and_moments_equal_an_inclined_and_eccentric_load():
    problem = BURIED | {"load": 200}
    leaning = solve(SOIL, inclination=np.degrees(np.arctan(0.2)), eccentricity=0.1, **problem)
    assert solve(SOIL, horizontal=40, moment=20, **problem) == pytest.approx(leaning)


def test_a_push_far_above_the_weight_fails_at_the_passive_resistance():
    """Rankine's (2 c + q) D in front and c B under the base, with a gap behind."""
    problem = BURIED | {"rotation": "fixed", "wanted": ("factor_of_safety",)}
    factor = solve(CLAY, {"mesh": {"cells": 1500}}, load=1, horizontal=100, surcharge=5, **problem)
    assert 100 * factor["factor_of_safety"] == pytest.approx(2 * 20 + 5 + 20, rel=0.05)


def test_fixed_sway_holds_the_base():
    for sway in ("free", "fixed"):
        case = Case(ELASTIC, options=CHEAP, load=100, moment=10, sway=sway, **BURIED)
        mesh = case.solver.inspect(case.ground()).mesh
        under = (abs(mesh.points[:, 0]) < 0.5) & (mesh.points[:, 1] == -1)
        assert mesh.point_data["displacement"][under, 0].any() == (sway == "free")


def test_settlement_follows_a_moving_boundary_as_on_meshes_that_fit_it():
    def model(thickness):
        strata = [{"thickness": thickness, "E": 30e3, "nu": 0.3}, {"E": 10e3, "nu": 0.49}]
        problem, soil = tb.StripFooting(load=100, **BURIED), {"behaviour": "elastic"}
        return tb.Model(problem, tb.Soil(strata=strata, **soil), "dolfinx", executor="serial")

    with model(ot.Normal(2, 0.2)) as moving, model(2 - 0.2 * 1.7) as fitted:
        found = moving.function("settlement")([-1.7])[0]
        assert found == pytest.approx(fitted.solve().responses["settlement"], rel=0.01)


def field(**keys):
    return tb.Field(ot.LogNormal(10, 0.1), "exponential", length=1, **keys)


@pytest.mark.parametrize(
    ("problem", "soil", "key"),
    [
        ({"horizontal": 5}, {}, "problem.footings.0.horizontal"),
        ({"eccentricity": 0.1}, {}, "problem.footings.0.eccentricity"),
        ({"water": {"table": [(0, -1), (1, -2)]}}, {}, "problem.water.table"),
        ({}, {"E": field(terms=4)}, "soil.E"),
    ],
)
def test_a_circle_refuses_what_is_not_symmetric(problem, soil, key):
    with pytest.raises(InputError, match="axial symmetry") as caught:
        tb.Model(tb.PadFooting(load=50, **CIRCLE | problem), tb.Soil(**SOIL | soil), "dolfinx")
    assert caught.value.key == key


def test_a_circle_takes_a_field_in_depth():
    problem, soil = (
        tb.PadFooting(load=50, **CIRCLE),
        tb.Soil(**SOIL | {"E": field(method="layers", thickness=0.5)}),
    )
    with tb.Model(problem, soil, "dolfinx", options=CHEAP, executor="serial") as model:
        assert np.ravel(model.function("settlement").gradient([0] * model.dimension)).any()
