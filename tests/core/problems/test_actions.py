import math

import numpy as np
import pytest

import terrabeta as tb
from terrabeta.plugin import Actions, Cells, actions_of, load_derivatives

NORMAL = {"distribution": "normal", "mean": 10, "std": 1}
LEVEL = {"distribution": "uniform", "bounds": [-2, 1]}


def buried(**keys):
    return tb.StripFooting(width=2, depth=1.5, load=100, domain=(20, 8), **keys)


def test_forces_lines_of_action_weight_and_uplift_add_up():
    keys = {"inclination": 10, "eccentricity": 0.1, "horizontal": NORMAL, "moment": "5 kN m/m"}
    problem = buried(unit_weight=24, surcharge=NORMAL, water={"level": LEVEL}, **keys)
    section = problem.to_section()
    assert [key.rpartition(".")[2] for key in problem.loads] == [
        *("load", "horizontal", "moment", "surcharge", "level")
    ]
    loads = np.array([100, 12, 5, 11, -0.5])
    found = np.concatenate(actions_of(section, loads))
    horizontal, weight = 12 + 100 * math.tan(math.radians(10)), 2 * (24 * 1.5 - 9.81 * 1.0)
    np.testing.assert_allclose(found, [100, horizontal, 15, weight, 11, 0, 0, 0, 0])
    by_weight = Actions(*np.eye(9)[3][:, None])
    np.testing.assert_allclose(load_derivatives(section, loads, by_weight), [0, 0, 0, 0, -19.62])


@pytest.mark.parametrize(("level", "uplift"), [(-3, 0), (0, 1.5), (2, 1.5)])
def test_water_above_a_footing_buoys_only_its_volume(level, uplift):
    section = buried(unit_weight=0, water={"level": level}).to_section()
    assert actions_of(section, [100]).weight == pytest.approx(-2 * 9.81 * uplift)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (tb.StripFooting, {"width": 2, "depth": 8}, "footings.0.depth: .* Deepen problem.domain"),
        (tb.StripFooting, {"width": 2, "sides": "rough"}, "sides: has no effect"),
        (tb.StripFooting, {"width": 2, "load": 9, "horizontal": 1, "sway": "fixed"}, "no effect"),
        (tb.StripFooting, {"width": 2, "unit_weight": 24}, "thickness: is missing"),
        (tb.StripFooting, {"width": 2, "load": [{"value": 1}]}, "load.0.name: is missing"),
        (tb.StripFooting, {"width": 2, "water": {"table": [[1, 0], [0, 0]]}}, "left to right"),
        (tb.PadFooting, {"width": 2, "load": "600 kN/m"}, "load: .*kN"),
        (tb.PadFooting, {"width": 2, "length": 30}, "footings.0.length: .*domain.length"),
        (tb.PadFooting, {"diameter": 2, "centre": 1}, "axis"),
    ],
)
def test_what_cannot_stand_is_refused_by_its_key(kind, keys, message):
    with pytest.raises(tb.InputError, match=message):
        kind(domain=(20, 8), **keys)


def test_the_share_of_a_cell_below_a_line_is_exact_and_has_its_derivative():
    square = Cells.from_mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [[0, 1, 2, 3]])
    x = square.corners[..., 0]
    # The line y = x + h leaves a triangle of legs 1 + h below it, or of 1 - h above it.
    for h, share, slope in [(-0.4, 0.18, 0.6), (0.2, 0.68, 0.8), (-2, 0, 0), (2, 1, 0)]:
        np.testing.assert_allclose(square.fraction_below(x + h), [[share], [slope]], atol=1e-12)
    np.testing.assert_allclose(square.fraction_below(0 * x + 0.3), [[0.3], [1]])
