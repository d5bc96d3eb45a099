"""Properties that the stress returns of soil and interfaces must have, on seeded random states."""

from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import pytest

from terrabeta_adapters.dolfinx.materials import interface, mohr_coulomb

N = 4000


@dataclass(frozen=True)
class States:
    law: ModuleType
    constants: np.ndarray
    k: np.ndarray
    old: np.ndarray
    strain: np.ndarray

    def update(self, **changes):
        """The stress, the tangent, the stress by k, and the multiplier."""
        s = replace(self, **changes)
        m = s.strain.shape[1]
        new = np.empty((N, 4)), np.empty((N, m, m)), np.empty((N, m)), np.empty(N)
        s.law.update((s.constants, s.k, s.old, s.strain), (*new, np.empty(N)))
        return new

    def excess(self, stress):
        """Over the cone and over the cap, written afresh from their definitions."""
        t, cap = self.constants[:, 2:].T
        if self.law is interface:
            return abs(stress[:, 2]) + t * stress[:, 1] - self.k, stress[:, 1] - cap
        low, _, high = principal(stress).T
        return high - low + t * (high + low) - self.k, high - cap

    def compliance(self, stress):
        """The elastic strain of a stress, with the shear as an engineering strain."""
        a, b = self.constants[:, :2].T[..., None]
        if self.law is interface:
            return stress * (0, 1, 0, 0) / a + stress * (0, 0, 1, 0) / b
        mean = stress[:, [0, 1, 3]].mean(axis=1, keepdims=True) * (1, 1, 0, 1)
        return mean / (3 * a) + (stress - mean) * (1, 1, 2, 1) / (2 * b)

    def plastic_strain(self, stress):
        total = np.pad(self.strain, ((0, 0), (0, 4 - self.strain.shape[1])))
        total *= (0, 1, 1, 0) if self.law is interface else 1
        return total - self.compliance(stress - self.old)


def tensor(v, shear=1):
    zero = 0 * v[:, 0]
    rows = [v[:, 0], shear * v[:, 2], zero], [shear * v[:, 2], v[:, 1], zero], [zero, zero, v[:, 3]]
    return np.array(rows).transpose(2, 0, 1)


def principal(v, shear=1):
    return np.linalg.eigvalsh(tensor(v, shear))


def draw(law, seed, strains=3):
    """From barely loaded to far beyond yield, with clay, no dilation and no cohesion among them."""
    random = np.random.default_rng(seed)

    def sometimes(values):
        return values * (random.random(N) < 0.8)

    G, nu = 10 ** random.uniform(3, 5.5, N), random.uniform(0, 0.49, N)
    t, apex = sometimes(random.uniform(0, 0.7, N)), sometimes(random.uniform(0, 60, N))
    k = 2 * t * apex + sometimes(random.uniform(0, 200, N))
    cut_off = apex * np.minimum(sometimes(random.uniform(0, 2, N)), 1)
    uncut = (t == 0) & (random.random(N) < 0.5)
    cap = 0 * t if law is interface else np.where(uncut, np.inf, cut_off)
    constants = np.column_stack([2 * G * (1 + nu) / (3 - 6 * nu), G, t, cap])
    old = random.normal(0, 20, (N, 4)) - random.uniform(0, 200, (N, 1)) * (1, 1, 0, 1)
    strain = random.normal(size=(N, strains)) * (10 ** random.uniform(0, 3, N) / G)[:, None]
    return States(law, constants, k, old * (0, 1, 1, 0) if law is interface else old, strain)


@pytest.fixture(params=[(law, m - 2, m) for law in (mohr_coulomb, interface) for m in (3, 4)])
def states(request):
    return draw(*request.param)


def test_the_stress_is_admissible_and_flows_only_on_the_surface(states):
    stress, _, _, flow = states.update()
    cone, cap = states.excess(stress)
    assert max(cone.max(), cap.max()) < 1e-8
    assert abs(cone[flow > 0]).max() < 1e-8
    inside = (cone < -1e-8) & (cap < -1e-8)
    assert abs(states.plastic_strain(stress)[inside]).max() < 1e-13
    assert min(inside.sum(), (flow > 0).sum(), (cap > -1e-8).sum()) > N / 20


def test_no_admissible_stress_dissipates_more(states):
    """Hill's principle, which with admissibility defines the return."""
    stress, random = states.update()[0], np.random.default_rng(0)
    plastic = states.plastic_strain(stress)
    for size in np.geomspace(0.1, 1000, 20):
        nudge = random.normal(0, size, states.strain.shape) / states.constants[:, 1:2]
        other = states.update(old=stress, strain=nudge)[0]
        assert (plastic * (other - stress)).sum(axis=1).max() < 1e-9


def mostly_equal(found, differences, scale):
    """Differences are wrong at the few states that they carry across a kink."""
    error = abs(found - differences).reshape(N, -1).max(axis=1) / scale
    return np.isfinite(found).all() and np.mean(error < 1e-5) > 0.998


def test_the_tangent_is_the_derivative_and_convex(states):
    _, tangent, by_k, _ = states.update()
    G, k = states.constants[:, 1], states.k
    m = states.strain.shape[1]
    for j, unit in enumerate(np.eye(m)):
        h = 1e-5 / G[:, None]
        ahead, behind = (states.update(strain=states.strain + s * h * unit)[0] for s in (1, -1))
        assert mostly_equal(tangent[:, :, j], (ahead - behind)[:, :m] / (2 * h), G)
    assert (abs(tangent - tangent.transpose(0, 2, 1)).max(axis=(1, 2)) < 1e-10 * G).all()
    assert (np.linalg.eigvalsh(tangent)[:, 0] > -1e-10 * G).all()
    middle, ahead, behind = (states.update(k=k + h) for h in (1, 1 + 1e-5, 1 - 1e-5))
    assert mostly_equal(middle[2], (ahead[0] - behind[0])[:, :m] / 2e-5, 1)
    assert np.isfinite(by_k).all()


def test_the_pull_back_is_the_transposed_derivative(states):
    states, random = replace(states, k=states.k + 1), np.random.default_rng(0)
    names, weights = ("constants", "k", "old", "strain"), random.normal(size=(N, 4))
    inputs = [getattr(states, name) for name in names]
    derivatives = [np.empty_like(values) for values in inputs]
    states.law.pull_back(tuple(inputs), weights, tuple(derivatives))
    for name, values, derivative in zip(names, inputs, derivatives, strict=True):
        if (states.law, name) == (interface, "constants"):
            continue
        way = random.normal(size=values.shape) * np.where(np.isfinite(values), values, 0)
        ahead, behind = (states.update(**{name: values + h * way})[0] for h in (1e-7, -1e-7))
        differences = ((ahead - behind) * weights).sum(axis=1) / 2e-7
        assert mostly_equal((derivative * way).reshape(N, -1).sum(axis=1), differences, 100)


def test_the_soil_has_no_preferred_direction():
    states = draw(mohr_coulomb, 3)
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])

    def turned(v, shear=1):
        matrix = turn @ tensor(v, shear) @ turn.T
        return np.ascontiguousarray(matrix[:, [0, 1, 0, 2], [0, 1, 1, 2]] / (1, 1, shear, 1))

    strain = turned(np.pad(states.strain, ((0, 0), (0, 1))), 0.5)[:, :3].copy()
    found = states.update(old=turned(states.old), strain=strain)[0]
    assert abs(found - turned(states.update()[0])).max() < 1e-7


def test_equal_principal_stresses_are_no_special_case():
    states = draw(mohr_coulomb, 4)
    shapes = np.array([(1, 1, 0, 1), (1, 1, 0, 3), (1, 3, 0, 1), (3, 1, 0, 3), (0, 0, 0, 0)])
    old = shapes[np.arange(N) % 5] * np.linspace(-300, 300, N)[:, None]
    exact = states.update(old=old, strain=np.zeros((N, 3)))
    near = states.update(old=old, strain=1e-12 * states.strain)
    assert all(np.isfinite(part).all() for part in exact)
    assert abs(exact[0] - near[0]).max() < 1e-6


def test_at_its_own_pressure_a_step_is_mohr_coulomb_with_dilation():
    c, sin_phi, cos_phi, sin_psi = 20, 0.6, 0.8, 0.25
    states = replace(draw(mohr_coulomb, 5), constants=np.tile([5e4, 2e4, sin_psi, np.inf], (N, 1)))
    strain = np.random.default_rng(5).normal(0, 5e-3, (N, 3))
    strain[:, 1] = -strain[:, 0]
    states, p = replace(states, strain=strain, old=states.old - (50, 50, 0, 50)), np.zeros(N)
    for _ in range(60):
        stress, _, _, flow = states.update(k=2 * c * cos_phi + 2 * p * (sin_phi - sin_psi))
        mohr_coulomb.pressure(stress, p, np.empty((N, 4)))
    low, _, high = principal(stress)[flow > 0].T
    assert len(low) > N / 5
    assert high - low == pytest.approx(2 * c * cos_phi - (high + low) * sin_phi)
    plastic = principal(states.plastic_strain(stress), 0.5)[flow > 0]
    assert plastic.sum(axis=1) == pytest.approx(sin_psi * abs(plastic).sum(axis=1))
