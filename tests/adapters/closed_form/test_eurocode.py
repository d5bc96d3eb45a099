import numpy as np
import openturns as ot
import pytest
from scipy.optimize import brentq

import terrabeta as tb
from terrabeta.plugin import Body
from terrabeta.testing import check_solver
from terrabeta_adapters.closed_form.annex_d import effective_base

SAND = {"c": 0, "phi": 30, "gamma": 18}
CLAY = {"su": 50, "gamma": 18}
SEAM = [{"thickness": 1, "su": 50}, {"thickness": 0.1, "su": 5}, {"su": 50}]
NC, NQ, NG = 30.140, 18.401, 20.093  # As tabulated for 30 degrees.


def model(problem, soil, **options):
    return tb.Model(problem, tb.Soil(**soil), "eurocode-7", options=options, progress=False)


def solve(problem, soil, **options):
    return model(problem, soil, **options).solve().responses


def strip(**keys):
    return tb.StripFooting(**{"width": 2, "unit_weight": 0, **keys})


@pytest.mark.parametrize(
    ("problem", "soil", "expected"),
    [
        (strip(depth=1, surcharge=5), SAND | {"c": 10}, 10 * NC + 23 * NQ + 18 * NG),
        (strip(depth=1), CLAY, 5.1416 * 50 + 18),
        (tb.PadFooting(diameter=2, depth=1), CLAY, 1.2 * 5.1416 * 50 + 18),
        # B' is the side of a square of the same area.
        (tb.PadFooting(diameter=2, depth=1), SAND, 1.5 * 18 * NQ + 0.7 * 9 * np.sqrt(np.pi) * NG),
        (tb.PadFooting(width=4, length=2), CLAY, 1.1 * 5.1416 * 50),
        (
            tb.PadFooting(width=4, length=2),
            SAND | {"c": 10},
            10 * NC * (1.25 * NQ - 1) / (NQ - 1) + 0.85 * 18 * NG,
        ),
        # B' = 1.5 m and H / V = 0.2, over the whole width.
        (
            strip(depth=1, eccentricity=-0.25, inclination=np.degrees(np.arctan(0.2))),
            SAND,
            0.75 * (18 * NQ * 0.8**2 + 18 * 0.75 * NG * 0.8**3),
        ),
        # Water half way up the overburden, and half way down the zone.
        (
            strip(depth=1, water={"level": -0.5}),
            SAND | {"gamma_saturated": 20},
            (18 + 10.19) / 2 * NQ + 10.19 * NG,
        ),
        (strip(depth=1, water={"level": -2}), SAND, 18 * NQ + (18 - 9.81 / 2) * NG),
        (strip(depth=1, water={"level": 3}), SAND, 8.19 * (NQ + NG)),
        # Steeply inclined, it slides at H = A su.
        (strip(inclination=45), CLAY, 50),
    ],
)
def test_capacities_worked_from_the_tabulated_factors(problem, soil, expected):
    assert solve(problem, soil)["bearing_capacity"] == pytest.approx(expected, rel=5e-5)


def annex_d(B, L, V, H, M, c, phi, gamma, q):
    """R as the standard writes it, with H and M along B."""
    along = B - 2 * M / V
    area, (b, long) = along * L, sorted([along, L])
    if phi == 0:
        i_c = (1 + np.sqrt(1 - H / (area * c))) / 2
        return area * ((np.pi + 2) * c * (1 + 0.2 * b / long) * i_c + q)
    phi, ratio = np.radians(phi), b / long if along < L else long / b
    n_q = np.exp(np.pi * np.tan(phi)) * np.tan(np.pi / 4 + phi / 2) ** 2
    n_c, n_gamma, m = (
        (n_q - 1) / np.tan(phi),
        2 * (n_q - 1) * np.tan(phi),
        (2 + ratio) / (1 + ratio),
    )
    s_q = 1 + b / long * np.sin(phi)
    i_q, i_gamma = (1 - H / (V + area * c / np.tan(phi))) ** np.array([m, m + 1])
    cohesion = c * n_c * (s_q * n_q - 1) / (n_q - 1) * (i_q - (1 - i_q) / (n_c * np.tan(phi)))
    weight = gamma * b * n_gamma * (1 - 0.3 * b / long) * i_gamma / 2
    return area * (cohesion + q * n_q * s_q * i_q + weight)


@pytest.mark.parametrize(("B", "L"), [(2, 3), (4, 2)])
@pytest.mark.parametrize(("c", "phi"), [(8, 27), (90, 0)])
def test_the_factor_raises_the_applied_forces_but_not_the_weight(B, L, c, phi):
    forces = {"load": 900, "horizontal": -110, "moment": 150}
    pad = tb.PadFooting(width=B, length=L, depth=1, unit_weight=24, **forces)
    weight = 24 * B * L

    def excess(f):
        total = 900 * f + weight
        return annex_d(B, L, total, 110 * f, 150 * f, c, phi, 19, 19) - total

    factor, found = (
        brentq(excess, 1, 5 if phi else 3.9),
        solve(pad, {"c": c, "phi": phi, "gamma": 19}),
    )
    assert found["factor_of_safety"] == pytest.approx(factor, rel=1e-9)
    assert found["bearing_capacity"] == pytest.approx((900 * factor + weight) / (B * L), rel=1e-9)


def test_a_light_footing_that_uplift_overturns_is_not_safe():
    """The net force is 1 kN/m at 10 m off centre. Ten times these loads would stand."""
    problem = strip(depth=1, water={"level": 0}, load=20.62, moment=10)
    assert solve(problem, SAND | {"phi": 40})["factor_of_safety"] < 1


def test_the_effective_area_of_a_circle_is_centred_on_the_load():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 801)] * 2)
    lens = (np.hypot(x, y) < 1) & (np.hypot(x - 0.6, y) < 1)
    base = effective_base(Body(boundary="b", width=2, shape="circle"), np.array(0.3))
    assert base.area == pytest.approx(lens.sum() / 400**2, rel=1e-3)
    assert base.aspect == pytest.approx(np.ptp(x[lens]) / np.ptp(y[lens]), rel=5e-3)


def test_the_capacity_is_continuous_from_undrained_to_drained():
    pad = tb.PadFooting(width=2, inclination=8)
    found = [
        solve(pad, {"c": 50, "phi": f"{phi} degree", "gamma": 18}) for phi in (0, 1e-6, 2 - 1e-6, 2)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-6)
    assert found[2] == pytest.approx(found[3], rel=1e-6)


@pytest.mark.parametrize(("depth", "su"), [(1, 35), (2, 27.5), (0.25, 50)])
def test_strata_are_averaged_over_a_given_zone(depth, su):
    strata = [{"thickness": 2, "su": 50}, {"thickness": 5, "su": 20}, {"su": 500}]
    found = solve(strip(depth=1), {"gamma": 18, "strata": strata}, zone={"depth": depth})
    assert found["bearing_capacity"] == pytest.approx((2 + np.pi) * su + 18)


@pytest.mark.parametrize(
    "soil",
    [
        {"su": {"value": 10, "trend": 15}},
        {"su": {"value": 2, "trend": 10}},
        {"strata": [{"thickness": 3, "c": 0, "phi": 36}, {"su": 15}]},
        {"strata": [{"thickness": 1, "su": 80}, {"su": 15}]},
        {"strata": [{"thickness": 1.2, "su": 15}, {"su": 150}]},
    ],
)
@pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")
def test_the_zone_follows_the_mechanism_of_limit_analysis(soil):
    problem, soil = strip(domain=(30, 10)), soil | {"gamma": 18}
    with tb.Model(problem, tb.Soil(**soil), "limit-analysis", progress=False) as bound:
        upper = bound.solve().responses["bearing_capacity"]
    assert 0.5 * upper < solve(problem, soil)["bearing_capacity"] < 1.05 * upper


def test_the_average_of_a_field_has_the_variance_of_theory():
    su = tb.Field(ot.Normal(100, 10), "squared-exponential", length=(4, 2), variance_kept=0.999)
    footing = model(strip(domain=(6, 3)), {"su": su, "gamma": 0}, zone={"depth": 1})
    slopes = np.ravel(footing.function("bearing_capacity").gradient([0] * footing.dimension))
    # The zone is one correlation length wide and deep.
    lags = np.subtract.outer(*[(np.arange(200) + 0.5) / 200] * 2)
    expected = (2 + np.pi) * 10 * np.exp(-(lags**2)).mean()
    assert np.linalg.norm(slopes) == pytest.approx(expected, rel=0.01)


def test_conformance_with_every_kind_of_variable():
    loads = {"load": ot.Uniform(300, 400), "horizontal": ot.Uniform(10, 30)}
    problem = strip(
        **loads,
        moment=ot.Uniform(20, 50),
        depth=1,
        surcharge=ot.Uniform(5, 10),
        water={"level": ot.Uniform(-0.9, -0.1)},
        domain=(8, 5),
    )
    phi = tb.Field(ot.Uniform(28, 36), "squared-exponential", length=(8, 4))
    sand = {"thickness": ot.Uniform(2, 2.9), "c": ot.Uniform(1, 5), "phi": phi}
    weights = {"gamma": ot.Uniform(16, 18), "gamma_saturated": ot.Uniform(19, 21)}
    soil = tb.Soil(**weights, strata=[sand, {"su": ot.Uniform(30, 60)}])
    check_solver(problem, soil, "eurocode-7", gradient_tolerance=1e-3)


@pytest.mark.parametrize(
    ("problem", "soil", "key"),
    [
        (strip(base="smooth"), SAND, "base"),
        (strip(depth=1, sides="rough"), SAND, "sides"),
        (strip(water={"table": [(0, -1), (5, -2)]}), SAND, "water.table"),
        (strip(domain=(3, 5)), {"su": {"value": 20, "trend": 2}, "gamma": 18}, "zone"),
        (strip(domain=(20, 8)), {"gamma": 18, "strata": SEAM}, "soil.strata.1"),
    ],
)
def test_refusals(problem, soil, key):
    with pytest.raises(tb.InputError, match=f"{key}: "):
        model(problem, soil)


@pytest.mark.parametrize("solver", ["vesic", "layered-limit-analysis"])
@pytest.mark.parametrize(
    "problem",
    [
        strip(depth=1),
        strip(water={"level": -1}),
        strip(load=100, moment=5),
        strip(load=100, horizontal=5),
        strip(unit_weight=24, thickness=1),
        strip(surcharge=ot.Uniform(5, 10)),
        tb.PadFooting(width=2),
        tb.PadFooting(diameter=2),
    ],
)
def test_the_other_closed_forms_refuse_these_features(solver, problem):
    with pytest.raises(tb.InputError, match="does not model this"):
        tb.Model(problem, tb.Soil(**CLAY), solver)
