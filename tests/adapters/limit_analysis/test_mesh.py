import numpy as np
import openturns as ot
import pytest

import terrabeta as tb
from gmsh_files import write_msh
from limit_analysis_cases import bounds, footing, model, soil
from slope_cases import UNCRACKED
from terrabeta.plugin import Edge
from terrabeta_adapters.limit_analysis import solver
from terrabeta_adapters.meshing.cut import cut, level_lines
from terrabeta_adapters.meshing.fans import coarse_mesh
from terrabeta_adapters.meshing.mesh import outline, turns
from terrabeta_adapters.meshing.topology import mirrored, split

CLAY = 2 + np.pi
pytestmark = pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")


def assert_tiles(mesh, area, perimeter):
    assert turns(mesh.points, mesh.corners).min() > 0
    assert mesh.cells().areas.sum() == pytest.approx(area)
    named = np.vstack(list(mesh.boundaries.values()))
    assert sorted(named.tolist()) == sorted(outline(mesh.corners).tolist())
    lengths = np.linalg.norm(np.diff(mesh.points[named], axis=1), axis=2)
    assert lengths.sum() == pytest.approx(perimeter)  # A crack would add to it.


@pytest.mark.parametrize(
    "keys", [{"centre": 5.99}, {"eccentricity": 0.499}, {"centre": 1, "domain": (13, 0.01)}]
)
def test_splitting_keeps_a_mesh_whole(keys):
    problem = footing(**keys)
    mesh, random = coarse_mesh(problem.to_section()), np.random.default_rng(0)
    for _ in range(3):
        assert_tiles(mesh, 13 * problem.domain.depth, 26 + 2 * problem.domain.depth)
        mesh = split(mesh, random.integers(mesh.corners.size, size=100))


@pytest.mark.parametrize(
    "depths", [(0.35,), (1e-3, 1, 1 + 1e-12, 5, 9), np.arange(1, 50) / 10, (0.3, 0.301, 4.999)]
)
def test_no_cut_cell_straddles_a_boundary(depths):
    mesh = coarse_mesh(footing(centre=1).to_section())
    mesh = cut(mesh, level_lines(np.negative(depths)), ["sides"])
    assert_tiles(mesh, 65, 36)
    below = -mesh.points[mesh.corners, 1][..., None] - depths
    assert not ((below.min(axis=1) < -1e-9) & (below.max(axis=1) > 1e-9)).any()


@pytest.mark.parametrize("depth", [1e-3, 0.1, 0.43, 0.44, 3, 4.99])
def test_an_embedded_footing_is_cut_out_of_the_ground(depth):
    half = coarse_mesh(footing(depth=depth).to_section(), half=True)
    whole = coarse_mesh(footing(depth=depth, centre=5.7, eccentricity=0.2).to_section())
    for mesh in (mirrored(half), whole):
        assert_tiles(mesh, 65 - depth, 36 + 2 * depth)
        heights = np.diff(mesh.points[mesh.boundaries["footing_0_sides"], 1])
        assert abs(heights).sum() == pytest.approx(2 * depth)


def test_no_cut_cell_straddles_lines_that_bend_and_cross():
    points = [[(0, -1.1)], [(-3, 0.4), (0.2, -0.9), (4, -1.3)], [(-6.5, -5), (1, -1), (6.5, -1)]]
    lines = [np.array(line, dtype=float) for line in points]
    mesh = cut(coarse_mesh(footing(depth=1).to_section()), lines, ["sides", "footing_0_sides"])
    assert_tiles(mesh, 64, 38)
    corners = mesh.points[mesh.corners]
    x, y = np.hstack([corners, (corners + np.roll(corners, 1, axis=1)) / 2]).T
    for line in lines:
        above = y - np.interp(x, *line.T)
        assert not ((above.min(axis=0) < -1e-9) & (above.max(axis=0) > 1e-9)).any()


def test_the_outline_may_have_any_shape():
    ring = [(-5, 0), (-5, -4), (9, -5), (9, -3), (3, -3), (3, -2), (1, 0)]
    names = ["sides", "base", "sides", *["surface"] * 4]
    edges = zip(names, ring, [*ring[1:], ring[0]], strict=True)
    outline = tuple(Edge(boundary=name, start=a, end=b) for name, a, b in edges)
    mesh = coarse_mesh(footing(depth=0.5).to_section().model_copy(update={"outline": outline}))
    assert_tiles(mesh, 63 - 18 - 2 - 0.5, 4 + np.hypot(14, 1) + 2 + 6 + 1 + np.sqrt(8) + 6 + 1)


@pytest.mark.parametrize("rock", [1e3, 1e4])
def test_a_strong_stratum_acts_as_rock(rock):
    strata = tb.Soil(phi=0, gamma=18, strata=[{"thickness": 0.25, "c": 10}, {"c": rock}])
    lower, upper = bounds(footing(domain=(6, 2)), strata, cells=600)
    on_rock = bounds(footing(domain=(6, 0.25)), soil(c=10), cells=600)
    assert 1.15 * 10 * CLAY < max(lower, on_rock[0]) < min(upper, on_rock[1])
    assert upper < 1.1 * lower


def test_random_layers_lie_below_the_bound_of_kawas_mechanism():
    problem = footing(domain=(8, 2))
    layers = soil(c=tb.Field(ot.Uniform(10, 40), method="layers", thickness=0.5))
    models = [model(problem, layers, bound, cells=600) for bound in ("lower", "upper")]
    models.append(tb.Model(problem, layers, "layered-limit-analysis", progress=False))
    u = np.random.default_rng(0).normal(size=(10, 4))
    lower, upper, kawa = (np.ravel(each.function("bearing_capacity")(u)) for each in models)
    assert (lower < np.minimum(upper, kawa)).all()
    assert (upper < 1.2 * lower).all()


@pytest.mark.parametrize("settings", [None, {"Mesh.RecombineAll": 1}])
def test_a_users_mesh_is_refined_into_a_good_one(tmp_path, settings):
    file = write_msh(tmp_path / "ground.msh", size=2, settings=settings)
    lower, upper = bounds(tb.StripFooting(width=2), soil(c=1, **UNCRACKED), file=file)
    assert 0.96 * CLAY < lower < CLAY < upper < 1.04 * CLAY


def test_a_users_mesh_may_hold_an_embedded_footing(tmp_path):
    file = write_msh(tmp_path / "ground.msh", size=10, depth=1)
    problem = tb.StripFooting(width=2, depth=1, sides="rough")
    lower, upper = bounds(problem, soil(c=1, gamma=20, **UNCRACKED), file=file)
    assert 0.9 * 7.06 < lower - 20 < 7.41  # The bounds on Nc for bonded sides.
    assert 7.06 < upper - 20 < 1.1 * 7.41
    with pytest.raises(tb.InputError, match=r"y = -0.5. Make problem.footings.0.depth agree"):
        bounds(tb.StripFooting(width=2, depth=0.5), soil(c=1), file=file)


def test_a_footing_at_the_crest_of_a_slope(tmp_path):
    """On weightless clay the fan turns less, by the slope's angle."""
    file = write_msh(tmp_path / "slope.msh", size=2, toe=3)
    lower, upper = bounds(tb.StripFooting(width=2), soil(c=1), file=file)
    assert 0.94 * upper < lower < CLAY - 2 * np.arctan(3 / 6.5) < upper


@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_a_slope_that_cannot_stand_is_a_collapse(tmp_path, monkeypatch, bound):
    """Sand stands at no more than its angle of friction, and this slope is of 25 degrees."""
    monkeypatch.setattr("clarabel.DefaultSolver", None)
    file = write_msh(tmp_path / "slope.msh", size=2, toe=3)
    with pytest.raises(tb.Collapse, match="own weight"):
        model(tb.StripFooting(width=2), soil(phi=20, gamma=18), bound, file=file).solve()


def test_too_many_stress_points_are_refused(monkeypatch):
    monkeypatch.setattr(solver, "MAX_TRIANGLES", 500)
    with pytest.raises(tb.InputError, match="degree: 3 takes at most 150 cells"):
        model(footing(), soil(c=7), degree=3, cells=250)


def test_the_mesh_is_built_once_for_all_loads_bounds_and_degrees(monkeypatch):
    first = model(footing(load=10), soil(c=7), cells=250).cells
    monkeypatch.setattr("terrabeta_adapters.limit_analysis.mesh.refined", None)
    second = model(footing(load=20), soil(c=7), "lower", 2, cells=250).cells
    assert np.array_equal(first.corners, second.corners)
    assert len(first) == pytest.approx(250, abs=6)


@pytest.mark.parametrize(
    ("problem", "cells", "message"),
    [
        ({"domain": (13e6, 5)}, None, "problem.domain: .* units"),
        ({}, 20, "mesh.cells: .* before refinement"),
        ({}, 10**9, "mesh.cells: .* 50000"),
    ],
)
def test_refusals(problem, cells, message):
    with pytest.raises(tb.InputError, match=message):
        model(footing(**problem), soil(c=1), cells=cells)
