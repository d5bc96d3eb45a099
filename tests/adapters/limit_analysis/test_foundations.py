"""Embedment, water, the footing's weight and loads that lean."""

import numpy as np
import openturns as ot
import pytest

import terrabeta as tb
from limit_analysis_cases import bounds, footing, model, soil, with_defaults
from terrabeta.plugin import UNLIMITED, WATER_UNIT_WEIGHT, Ground
from terrabeta_adapters.limit_analysis.adaptivity import cell_gaps
from terrabeta_adapters.limit_analysis.capacity import CapacityBound
from terrabeta_adapters.meshing.cut import cut
from terrabeta_adapters.meshing.fans import coarse_mesh

pytestmark = pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")
BOTH = pytest.mark.parametrize("kind", ["upper", "lower"])
CLAY = 2 + np.pi
EVERYTHING = footing(
    width=2,
    domain=(12, 4),
    depth=1,
    sides="rough",
    unit_weight=24,
    load=ot.Uniform(200, 400),
    horizontal=ot.Uniform(20, 80),
    moment=ot.Uniform(-90, -30),
    surcharge=ot.Uniform(2, 8),
    water={"level": ot.Uniform(-1.4, 0)},
)
LOADS = np.array([300, 60, -70, 6, -0.6])


@pytest.fixture
def unrefined(monkeypatch, tmp_path):
    """Models keep their starting mesh, in a cache of their own."""
    monkeypatch.setenv("TERRABETA_CACHE", str(tmp_path))
    monkeypatch.setattr("terrabeta_adapters.limit_analysis.mesh.refined", lambda mesh, *_: mesh)


def capacities(problem, loads=(), lines=(), **properties):
    """The lower and the upper bound on uniform soil, on a mesh that is not refined."""
    section = problem.to_section()
    mesh = cut(coarse_mesh(section), [np.array(line, dtype=float) for line in lines])
    values = {name: np.full(len(mesh.corners), value) for name, value in properties.items()}
    ground = with_defaults(values, loads)
    both = (CapacityBound(kind, mesh, section) for kind in ("lower", "upper"))
    return np.array([bound.value(bound.optimise(ground, 1e-6)) for bound in both])


def rough_ground(mesh):
    means = {"c": 10, "phi": 20, "gamma": 17, "gamma_saturated": 20}
    factors = np.random.default_rng(0).uniform(0.7, 1.3, (4, len(mesh.corners)))
    soil = {name: means[name] * f for name, f in zip(means, factors, strict=True)}
    return with_defaults(soil, LOADS)


def test_submerged_sand_is_bracketed():
    """N-gamma is 14.75 for a rough strip at 30 degrees, by stress characteristics."""
    sand = soil(phi=30, gamma=17, gamma_saturated=20)
    lower, upper = bounds(footing(water={"level": 2}), sand, cells=600)
    assert 0.8 * upper < lower < 14.75 * (20 - WATER_UNIT_WEIGHT) / 2 < upper


def test_an_embedded_strip_in_clay_overlaps_the_bounds_for_bonded_sides():
    """Those are 8.68 and 9.01. The clay is so heavy that no gap opens, and adds gamma D."""
    lower, upper = np.array(bounds(footing(depth=1, sides="rough"), soil(c=1, gamma=20))) - 20
    assert 0.96 * upper < lower < 9.01
    assert upper > 8.68


def test_a_very_shallow_footing_is_one_on_the_surface():
    lower, upper = capacities(footing(depth=1e-3), c=1, phi=0, gamma=0)
    assert 0.9 * CLAY < lower < CLAY < upper < 1.1 * CLAY


def test_rough_sides_add_about_their_own_shear():
    """The clay is so heavy that no gap opens."""
    smooth, rough = (
        capacities(footing(depth=0.4, sides=sides), c=1, phi=0, gamma=20)
        for sides in ("smooth", "rough")
    )
    assert rough[1] > smooth[1] + 0.9 * 2 * 0.4


def test_water_changes_nothing_in_clay_but_the_uplift():
    """In total stress the capacity is the same. The base carries half a metre of water."""
    clay = {"c": 5, "phi": 0, "gamma": 40}
    dry, wet = (
        capacities(footing(depth=1, water=water), lines=[[(0, -0.5)]], **clay)
        for water in (None, {"level": -0.5})
    )
    assert wet == pytest.approx(dry - WATER_UNIT_WEIGHT / 2, rel=1e-4)


def test_seepage_under_a_bent_table_does_no_work_on_clay():
    """Its force is a gradient, and uncracked clay keeps its volume.

    A cell across a bend of the table takes the mean force, which leaves a small remainder.
    """
    table = [(-2, -0.1), (0.3, -0.6), (1.5, -0.2)]
    clay = {"c": 5, "phi": 0, "gamma": 18, "tensile_strength": UNLIMITED}
    dry, wet = (capacities(footing(water=w), (), [table], **clay) for w in (None, {"table": table}))
    assert wet == pytest.approx(dry, rel=1e-3)


def test_a_force_and_a_moment_act_as_an_inclined_eccentric_load():
    ground = {"c": 10, "phi": 20, "gamma": 18}
    given = footing(inclination=10, eccentricity=0.1)
    opposite = footing(inclination=-5, eccentricity=-0.1, load=1, horizontal=1, moment=1)
    horizontal = 50 * (np.tan(np.radians(10)) + np.tan(np.radians(5)))
    found = capacities(opposite, [50, horizontal, 10], **ground)
    assert found == pytest.approx(capacities(given, **ground), rel=1e-5)


def test_own_weight_is_not_raised_with_the_load(unrefined):
    """The footing slides at H = c B whatever its weight, here under 1.5 times the forces."""
    problem = footing(load=1, horizontal=2, unit_weight=4, thickness=0.5)
    lower, upper = (model(problem, soil(c=3), b).solve() for b in ("lower", "upper"))
    assert upper.responses["factor_of_safety"] == pytest.approx(1.5, rel=1e-3)
    assert upper.responses["bearing_capacity"] == pytest.approx(1.5 + 2, rel=1e-3)
    assert 1.3 < lower.responses["factor_of_safety"] <= 1.5


def test_a_footing_that_cannot_sway_does_not_slide_to_its_weaker_side():
    found = {}
    for sway in ("free", "fixed"):
        section = footing(sway=sway, rotation="fixed").to_section()
        mesh = coarse_mesh(section)
        c = np.where(mesh.cells().centroids[:, 0] > 0.5, 1.0, 10.0)
        bound = CapacityBound("upper", mesh, section)
        optimum = bound.optimise(with_defaults({"c": c, "phi": 0 * c, "gamma": 0 * c}), 1e-5)
        tied = bound.groups["footing"]
        found[sway] = optimum.kinematic, optimum.velocity[bound.structure.nodes[tied.start, 1], 0]
    assert found["free"][1] > 0.3
    assert found["fixed"][1] == 0
    assert found["fixed"][0] > 1.1 * found["free"][0]


@BOTH
def test_derivatives_match_differences(kind):
    section = EVERYTHING.to_section()
    bound = CapacityBound(kind, coarse_mesh(section), section)
    ground = rough_ground(bound.mesh)
    slopes = bound.derivatives(ground, bound.optimise(ground, 1e-7))

    def difference(moved):
        ahead, behind = (bound.value(bound.optimise(moved(sign), 1e-8)) for sign in (1, -1))
        return (ahead - behind) / 2

    for step in np.diag([0.2, 0.05, 0.05, 0.05, 0.005]):
        expected = difference(
            lambda sign, step=step: Ground(ground.properties, LOADS + sign * step)
        )
        assert slopes.loads @ step == pytest.approx(expected, rel=5e-3)
    step = 0.05 * np.random.default_rng(1).random(len(bound.areas))
    for name in ("gamma", "gamma_saturated"):
        expected = difference(lambda s, n=name: Ground({**ground, n: ground[n] + s * step}, LOADS))
        assert slopes[name] @ step == pytest.approx(expected, rel=5e-3)


def test_the_cells_gaps_add_up_with_embedment_and_water():
    section = EVERYTHING.to_section()
    upper, lower = (
        CapacityBound(kind, coarse_mesh(section), section) for kind in ("upper", "lower")
    )
    ground = rough_ground(upper.mesh)
    ground["tensile_strength"][:] = UNLIMITED
    kinematic, static = upper.optimise(ground, 1e-7), lower.optimise(ground, 1e-7)
    parts = cell_gaps(upper, ground, kinematic, static)
    assert parts.min() > -1e-4
    assert parts.sum() == pytest.approx(kinematic.kinematic - static.static, rel=1e-4)


def test_the_factor_of_safety_has_the_gradient_of_its_differences(unrefined):
    sand = {"thickness": 2, "c": 0, "phi": 32, "psi": ot.Uniform(2, 12)}
    ground = tb.Soil(gamma=17, gamma_saturated=20, strata=[sand, {"su": 30}])
    function = model(EVERYTHING, ground).function("factor_of_safety")
    u, steps = np.full(6, 0.3), 0.02 * np.eye(6)
    differences = np.ravel(function(u + steps) - function(u - steps)) / 0.04
    assert np.ravel(function.gradient(u)) == pytest.approx(differences, rel=0.02, abs=2e-4)


def test_water_that_all_but_meets_the_base_leaves_no_sliver(unrefined):
    problem = footing(depth=0.5, centre=1, water={"level": -0.50005})
    cells = model(problem, soil(c=5)).cells
    assert not (cells.corners[..., 1] == -0.50005).any()


def test_a_circle_is_refused_with_a_pointer():
    pytest.importorskip("dolfinx_solver")
    circle = tb.PadFooting(footings=[{"diameter": 2}], domain=(12, 5))
    with pytest.raises(tb.InputError, match=r"diameter: .*axisymmetric.* such as 'dolfinx'"):
        model(circle, soil(c=5))
