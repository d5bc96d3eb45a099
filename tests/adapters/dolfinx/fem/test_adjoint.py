"""The adjoint against central differences, for each property and the loads."""

import numpy as np
import openturns as ot
import pytest

from dolfinx_cases import CHEAP, ELASTIC, FOOTING, JOINT, SOIL, Case, needs_dolfinx
from terrabeta.plugin import UNLIMITED
from terrabeta_adapters.dolfinx.fem import stages

pytestmark = needs_dolfinx

TWO = {
    "footings": [{"width": 2, "load": 1000, "centre": -2}, {"width": 1, "load": 400, "centre": 2}],
    "domain": (20, 6),
}
BURIED = {
    "width": 2,
    "depth": 1,
    "unit_weight": 24,
    "load": 700,
    "horizontal": 80,
    "moment": -90,
    "surcharge": ot.Uniform(5, 15),
    "water": {"level": ot.Uniform(-0.9, -0.3)},
    "domain": (15, 6),
}
CIRCLE = {key: BURIED[key] for key in ("depth", "unit_weight", "surcharge", "water", "domain")}
CIRCLE |= {"diameter": 2, "load": 2000}
CRACKING = SOIL | {"phi": 5, "psi": 3, "gamma": 2, "tensile_strength": 1, "k0": 1}
WET = SOIL | {"gamma_saturated": 20}


@pytest.fixture(autouse=True)
def tight_equilibrium(monkeypatch):
    """Near collapse, the usual tolerance would blur the differences by a few percent."""
    for name in ("TOLERANCE", "TOLERANCE_WITH_CRACKS"):
        monkeypatch.setattr(stages, name, 1e-12)


def slopes(case, response, step, only=None):
    """For each input, the adjoint's slope along a rough direction, and that of differences.

    With `only` some of the properties, each load is also moved by itself.
    """
    soil = {
        name: case.field(seed, mean, 0.03 if name in ("nu", "phi", "psi") else 0.2)
        for seed, (name, mean) in enumerate(case.soil.items())
    }
    ground = case.ground(**soil)
    derivatives = case.solver.sensitivity(ground, response).derivatives
    by_soil = {name: derivatives.get(name, 0) for name in ground}
    for name, rule in case.solver.defaults().items():
        by_soil[rule.of] = by_soil[rule.of] + by_soil[name] * rule.formula(ground[rule.of])[1]
    inputs = soil | ({"loads": ground.loads} if len(ground.loads) else {})
    ways = [
        (name, values * np.random.default_rng(0).uniform(0, 2, len(values)))
        for name, values in inputs.items()
        if only is None or name in only
    ]
    for name, way in ways + [("loads", way) for way in np.diag(ground.loads) if only]:
        values = inputs[name]
        ahead, behind = (
            case.solve(**inputs | {name: values + h * way})[response] for h in (step, -step)
        )
        derivative = derivatives.loads if name == "loads" else by_soil[name]
        yield derivative @ way, (ahead - behind) / (2 * step)


@pytest.mark.parametrize(
    "response",
    ["settlement", "rotation", "settlement_1", "differential_settlement", "angular_distortion"],
)
def test_elastic(response):
    found, truth = zip(
        *slopes(Case(ELASTIC, options=CHEAP, surcharge=10, **TWO), response, 1e-4), strict=True
    )
    assert found == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    ("soil", "problem", "response"),
    [
        (SOIL, FOOTING, "settlement"),
        (SOIL | {"k0": None}, FOOTING | {"interface": JOINT}, "settlement"),
        (SOIL, FOOTING | {"surcharge": 10, "eccentricity": 0.2, "inclination": 5}, "rotation"),
        (SOIL | {"k0": 0.1, "c": 5}, FOOTING | {"load": 500}, "settlement"),
        (SOIL, FOOTING | {"load": 2030}, "settlement"),
        (SOIL, TWO, "differential_settlement"),
        (CRACKING, FOOTING | {"load": 100, "eccentricity": 0.4}, "rotation"),
    ],
)
def test_plastic(soil, problem, response):
    found, truth = zip(*slopes(Case(soil, options=CHEAP, **problem), response, 1e-3), strict=True)
    assert found == pytest.approx(truth, rel=0.02, abs=1e-3 * max(map(abs, truth)))


@pytest.mark.parametrize(
    ("soil", "problem", "response"),
    [
        (SOIL, {"width": 1, "domain": (13, 5)}, "bearing_capacity"),
        (SOIL | {"tensile_strength": UNLIMITED}, TWO | {"surcharge": 10}, "factor_of_safety"),
    ],
)
def test_capacity(soil, problem, response):
    case = Case(soil, options=CHEAP, wanted=(response,), **problem)
    found, truth = zip(*slopes(case, response, 1e-3), strict=True)
    # E, nu and k0 have next to no effect, and their differences are mostly noise.
    assert found == pytest.approx(truth, rel=0.02, abs=5e-3 * max(map(abs, truth)))


@pytest.mark.parametrize(
    ("soil", "problem", "response"),
    [
        (ELASTIC | {"gamma": 18, "gamma_saturated": 20}, BURIED, "settlement"),
        (WET, BURIED, "settlement"),
        (WET, BURIED | {"sides": "rough"}, "factor_of_safety"),
        (WET | {"phi": 20, "psi": 15}, BURIED, "bearing_capacity"),
        (WET, BURIED | {"water": {"table": [(-3, -0.1), (3, -0.8)]}}, "factor_of_safety"),
        (WET, CIRCLE, "settlement"),
    ],
)
def test_embedded_footings_by_each_load_and_the_water(soil, problem, response):
    case = Case(soil, options={"mesh": {"cells": 60}}, wanted=(response,), **problem)
    only = ("E", "phi", "gamma", "gamma_saturated")
    found, truth = zip(*slopes(case, response, 1e-3, only), strict=True)
    assert found == pytest.approx(truth, rel=0.02, abs=1e-4 * max(map(abs, truth)))
