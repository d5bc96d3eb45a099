import re
import warnings

import clarabel
import numpy as np
import openturns as ot
import pytest

import terrabeta as tb
from crane_rail import CraneRail
from limit_analysis_cases import bounds, field, footing, model, soil
from terrabeta.testing import check_solver
from terrabeta_adapters.limit_analysis.capacity import CapacityBound

pytestmark = pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")
BOTH = pytest.mark.parametrize("bound", ["upper", "lower"])


@BOTH
def test_conformance(bound):
    problem = footing(width=2, load=ot.Uniform(200, 400), surcharge=20, inclination=10)
    ground = soil(c=field(20, 0.3), phi=field(15, 0.1), gamma=field(18, 0.1))
    options = {"bound": bound, "mesh": {"cells": 300}}
    collapsing = {"c": 0.1, "phi": 0}
    check_solver(problem, ground, "limit-analysis", options=options, collapsing=collapsing)


def test_a_gradient_reuses_the_solve(monkeypatch):
    function = model(footing(), soil(c=ot.Uniform(10, 30)), cells=250).function()
    capacity = function([0.0])[0]
    monkeypatch.setattr(CapacityBound, "optimise", None)
    slope = capacity / 20 * 20 / np.sqrt(2 * np.pi)
    assert function.gradient([0.0])[0, 0] == pytest.approx(slope, rel=1e-4)


def test_the_mechanism_dissipates_the_loads_work():
    built = model(footing(width=2, load=100), soil(c=20, phi=10), cells=300)
    solution = built.solve()
    force = 2 * solution.responses["bearing_capacity"]
    assert solution.responses["factor_of_safety"] == pytest.approx(force / 100)
    assert solution.mesh.cell_data["dissipation"][0] @ built.cells.areas == pytest.approx(
        force, 1e-4
    )
    centre = np.linalg.norm(solution.mesh.points, axis=1).argmin()
    assert solution.mesh.point_data["velocity"][centre] == pytest.approx((0, -1, 0), abs=0.01)


def test_the_stress_field_carries_the_load_to_the_base():
    built = model(footing(), soil(c=20, phi=10), "lower", cells=300)
    solution = built.solve()
    stress, used = (solution.mesh.cell_data[name][0] for name in ("stress", "utilisation"))
    load = solution.responses["bearing_capacity"]
    assert -stress[:, 1] @ built.cells.areas == pytest.approx(5 * load, rel=1e-4)
    assert used.max() == pytest.approx(1, abs=1e-3)


def warnings_of(*arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(*arguments, cells=400).solve()
    return " ".join(str(each.message) for each in caught if each.category is tb.TerrabetaWarning)


@BOTH
@pytest.mark.parametrize("ground", [{"c": 20}, {"phi": 30, "gamma": 18}])
def test_a_mechanism_at_the_edge_is_reported(bound, ground):
    assert "mechanism" not in warnings_of(footing(), soil(**ground), bound)
    assert "Widen problem.domain" in warnings_of(footing(domain=(2.2, 3)), soil(**ground), bound)
    assert "domain's base" in warnings_of(footing(domain=(8, 0.3)), soil(**ground), bound)


def test_rough_walls_carry_more_than_smooth_ones():
    class Trench(CraneRail):
        walls: str

        def to_section(self):
            section = super().to_section()
            supports = section.supports | {"wall": self.walls, "inland": self.walls}
            return section.model_copy(update={"supports": supports})

    keys = {"beam": 1, "wheel": 1, "to_wall": 0.6, "apron": 0.6, "fill": 2}
    smooth, rough = (
        bounds(Trench(walls=walls, **keys), soil(c=1), cells=400) for walls in ("roller", "fixed")
    )
    assert smooth[0] < smooth[1] < rough[0] < rough[1]


def test_a_loose_bracket_is_reported():
    lower, upper = bounds(footing(), soil(phi=30, gamma=18), cells=400)
    said = re.search(r"is (\d+)% above the lower", warnings_of(footing(), soil(phi=30, gamma=18)))
    assert int(said[1]) == pytest.approx(100 * (upper / lower - 1), abs=1)
    assert not warnings_of(footing(), soil(c=20))


@BOTH
def test_soil_of_no_strength_has_no_capacity(bound):
    solution = model(footing(), soil(phi=30), bound, cells=200).solve()
    assert solution.responses["bearing_capacity"] == pytest.approx(0, abs=1e-6)


def test_a_footing_that_slides_under_any_load_has_no_capacity():
    lower, upper = bounds(footing(inclination=30), soil(phi=28, gamma=18), cells=400)
    assert 0 == lower <= upper < 1e-4


@BOTH
def test_an_unbounded_program_is_an_error(bound):
    with pytest.raises(tb.AnalysisError, match=r"unbounded.*problem\.domain"):
        model(footing(domain=(1.3, 0.3)), soil(c=20, phi=75), bound, cells=200).solve()


def test_clarabel_takes_over_and_its_failure_is_an_error(monkeypatch):
    expected = model(footing(), soil(c=7), cells=250).solve().responses
    monkeypatch.setattr(CapacityBound, "optimise", lambda *_: None)
    found = model(footing(), soil(c=7), cells=250).solve().responses
    assert found == pytest.approx(expected, rel=2e-5)
    settings = clarabel.DefaultSettings()
    settings.max_iter = 3
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: settings)
    with pytest.raises(tb.AnalysisError, match=r"not solved.*MaxIterations"):
        model(footing(), soil(c=7), cells=250).solve()


def test_a_lower_bound_alone_does_not_show_collapse():
    """The surcharge lifts the soil at 2 + pi, and a load so inclined cannot hold it down."""
    problem = footing(inclination=60, surcharge=2 + np.pi - 1e-3)
    assert model(problem, soil(c=1), cells=250).solve().responses["bearing_capacity"] > 0
    with pytest.raises(tb.AnalysisError, match="infeasible"):
        model(problem, soil(c=1), "lower", cells=250).solve()


def test_elastic_soil_is_refused():
    with pytest.raises(tb.InputError, match=r"soil\.behaviour"):
        model(footing(), tb.Soil(behaviour="elastic", E=1e4, nu=0.3))
