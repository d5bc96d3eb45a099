"""The interior-point method against Clarabel, and the optima against mechanics."""

import numpy as np
import pytest

from limit_analysis_cases import footing
from terrabeta.plugin import UNLIMITED, Ground
from terrabeta_adapters.limit_analysis.adaptivity import cell_gaps
from terrabeta_adapters.limit_analysis.capacity import CapacityBound
from terrabeta_adapters.limit_analysis.socp.clarabel import solve_with_clarabel
from terrabeta_adapters.meshing.fans import coarse_mesh
from terrabeta_adapters.meshing.topology import boundary_sides, mirrored, normals, twin_sides

SECTION = footing(
    width=2, domain=(12, 3), surcharge=5, inclination=5, eccentricity=0.4
).to_section()
BOTH = pytest.mark.parametrize("kind", ["upper", "lower"])


@pytest.fixture(scope="module")
def mesh():
    return coarse_mesh(SECTION)


def random_soil(mesh, c=20, phi=25, tension=0.4, seed=0):
    means = {"c": c, "phi": phi, "gamma": 18, "tensile_strength": tension}
    factors = np.random.default_rng(seed).uniform(0.5, 1.5, (len(means), len(mesh.corners)))
    soil = {name: mean * f for (name, mean), f in zip(means.items(), factors, strict=True)}
    return Ground(soil)


@BOTH
@pytest.mark.parametrize(("c", "phi", "degree"), [(20, 25, 1), (20, 0, 1), (0, 25, 1), (5, 9, 2)])
def test_both_optimisers_agree(mesh, kind, c, phi, degree):
    bound, soil = CapacityBound(kind, mesh, SECTION, degree), random_soil(mesh, c, phi)
    ours = bound.optimise(soil, 1e-6)
    theirs = solve_with_clarabel(bound.structure, bound.data(soil), 1e-6)
    assert bound.value(ours) == pytest.approx(bound.value(theirs), rel=1e-5)
    slopes = [bound.derivatives(soil, optimum) for optimum in (ours, theirs)]
    for name in soil:
        assert slopes[0][name] @ soil[name] == pytest.approx(slopes[1][name] @ soil[name], rel=0.01)


@BOTH
@pytest.mark.parametrize("name", ["c", "phi", "gamma", "tensile_strength"])
def test_derivatives_match_differences(mesh, kind, name):
    bound, soil = CapacityBound(kind, mesh, SECTION), random_soil(mesh)
    slopes = bound.derivatives(soil, bound.optimise(soil, 1e-7))[name]
    step = 0.01 * np.random.default_rng(1).random(len(slopes))
    ahead, behind = (
        bound.value(bound.optimise(Ground({**soil, name: soil[name] + move}), 1e-7))
        for move in (step, -step)
    )
    assert slopes @ step == pytest.approx((ahead - behind) / 2, rel=2e-3)


def test_the_lower_bounds_stresses_are_admissible(mesh):
    bound, soil = CapacityBound("lower", mesh, SECTION), random_soil(mesh)
    optimum = bound.optimise(soil, 1e-7)
    p, s1, s2 = optimum.stress[: mesh.corners.size].T
    c, phi = soil["c"].repeat(3), np.radians(soil["phi"]).repeat(3)
    assert (np.hypot(s1, s2) <= c * np.cos(phi) + p * np.sin(phi) + 1e-4).all()
    assert (np.hypot(s1, s2) - p <= soil["tensile_strength"].repeat(3) + 0.1).all()
    start = -np.array([[p + s1, s2], [s2, p - s1]]).transpose(2, 0, 1)
    end = np.roll(start.reshape(-1, 3, 2, 2), -1, axis=1).reshape(-1, 2, 2)
    forces = np.einsum("knij,nj->kni", np.array([start, end]), normals(mesh))
    inner = twin_sides(mesh) != np.arange(len(p))
    np.testing.assert_allclose(forces[0, inner], -forces[1, twin_sides(mesh)[inner]], atol=1e-4)
    total = forces.mean(axis=0)
    weight = np.outer(soil["gamma"] * mesh.cells().areas, (0, 1))
    np.testing.assert_allclose(total.reshape(-1, 3, 2).sum(axis=1), weight, atol=1e-4)
    surface, under = boundary_sides(mesh, "surface"), boundary_sides(mesh, "footing_0")
    np.testing.assert_allclose(total[surface], -5 * normals(mesh)[surface], atol=1e-4)
    load = 2 * optimum.static * np.array([np.tan(np.radians(5)), -1])
    np.testing.assert_allclose(total[under].sum(axis=0), load, rtol=1e-5)
    assert forces[:, under, 1].max() < 1e-4
    x = mesh.points[[mesh.corners.ravel(), np.roll(mesh.corners, -1, axis=1).ravel()], 0]
    moment = (forces[..., 1] * (x + x.sum(axis=0)) / 6)[:, under].sum()
    assert moment / load[1] == pytest.approx(0.4, rel=1e-5)


def test_the_cells_gaps_add_up_to_the_difference_of_the_bounds(mesh):
    soil, upper = random_soil(mesh, tension=UNLIMITED), CapacityBound("upper", mesh, SECTION)
    kinematic, static = (
        upper.optimise(soil, 1e-7),
        CapacityBound("lower", mesh, SECTION).optimise(soil, 1e-7),
    )
    parts = cell_gaps(upper, soil, kinematic, static)
    assert parts.sum() == pytest.approx(kinematic.kinematic - static.static, rel=1e-4)


@BOTH
def test_a_higher_degree_tightens_the_bound(mesh, kind):
    soil, found = random_soil(mesh), []
    for degree in (1, 2, 3):
        bound = CapacityBound(kind, mesh, SECTION, degree)
        found.append(bound.value(bound.optimise(soil, 1e-5)))
    assert found == sorted(found, reverse=kind == "upper")


@BOTH
def test_left_and_right_are_alike(kind):
    section = footing().to_section()
    bound = CapacityBound(kind, mirrored(coarse_mesh(section, half=True)), section)
    soil = random_soil(bound.mesh)
    image = Ground({name: np.roll(values, len(values) // 2) for name, values in soil.items()})
    capacities = [bound.value(bound.optimise(each, 1e-7)) for each in (soil, image)]
    assert capacities[0] == pytest.approx(capacities[1], rel=1e-6)
