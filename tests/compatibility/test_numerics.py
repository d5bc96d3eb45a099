"""A built-in solver's responses change only with its `numerics_version`.

The values are pins, not validation. If one fails, users' stored solves no longer match: undo the
change, or raise the solver's `numerics_version` and pin the new value with it.
"""

import pytest

import terrabeta as tb
from terrabeta import registry

CLAY = {"c": 20, "phi": 0, "gamma": 18}
SILT = {"c": 20, "phi": 10, "gamma": 18}
ELASTIC = {"behaviour": "elastic", "E": 3e4, "nu": 0.3}
PLASTIC = {**SILT, "E": 3e4, "nu": 0.3, "psi": 10}
LOWER = {"mesh": {"cells": 158}, "bound": "lower"}
# The solver, its options, the soil, the load, and the first response by numerics version.
PINS = [
    ("vesic", {}, SILT, None, {1: 188.9344, 2: 188.9344}),
    ("layered-limit-analysis", {}, CLAY, None, {1: 109.484}),
    ("limit-analysis", {"mesh": {"cells": 158}}, SILT, None, {1: 198.0623, 2: 198.0344}),
    ("limit-analysis", LOWER, SILT, None, {1: 179.3469, 2: 179.2834}),
    ("dolfinx", {"mesh": {"cells": 100}}, PLASTIC, 300, {2: 0.01475915, 3: 0.01477179}),
    ("ogs", {"mesh": {"cells": 100}}, ELASTIC, 200, {1: 0.005948466, 2: 0.005948466}),
]


@pytest.mark.filterwarnings("ignore::terrabeta.TerrabetaWarning")
@pytest.mark.parametrize(
    ("name", "options", "soil", "load", "pins"), PINS, ids=[p[0] for p in PINS]
)
def test_responses_are_those_of_the_numerics_version(name, options, soil, load, pins):
    entry = registry.installed().find("solvers", name)
    if missing := entry.missing():
        pytest.skip(missing)
    problem = tb.StripFooting(width=2, load=load, domain=(10, 4))
    with tb.Model(problem, tb.Soil(**soil), name, options=options, executor="serial") as model:
        response, *_ = model.solve().responses.values()
    # The tolerance allows for iterations that stop a step apart on another processor.
    assert response == pytest.approx(pins[entry.load().numerics_version], rel=1e-4)
