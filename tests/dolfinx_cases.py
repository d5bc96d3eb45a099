"""The DOLFINx solver driven directly, on values given for its cells."""

from importlib.util import find_spec

import numpy as np
import pytest

from terrabeta.plugin import Ground, Setup, SoilOutline
from terrabeta.problems.footing import StripFooting
from terrabeta.problems.loads import mean_of
from terrabeta.problems.pad import PadFooting
from terrabeta_adapters.dolfinx.solver import Dolfinx

SOIL = {"E": 60e3, "nu": 0.3, "c": 20, "phi": 30, "psi": 20, "gamma": 18, "k0": 0.5}
ELASTIC = {"E": 60e3, "nu": 0.3}
JOINT = {"normal_stiffness": 1e6, "shear_stiffness": 1e6, "c": 20, "phi": 30, "psi": 20}
FOOTING = {"width": 2, "load": 1000, "domain": (15, 6)}
CHEAP = {"mesh": {"cells": 100}}

needs_dolfinx = [
    pytest.mark.skipif(not find_spec("dolfinx"), reason="DOLFINx is not installed"),
    pytest.mark.filterwarnings("ignore::terrabeta.errors.TerrabetaWarning"),
]


class Case:
    """A prepared solver, and its soil at mean values. A property given as None is left out."""

    def __init__(self, soil=SOIL, *, options=None, wanted=(), constant=True, **problem):
        self.soil = {name: value for name, value in soil.items() if value is not None}
        self.problem = (PadFooting if "diameter" in problem else StripFooting)(**problem)
        outline = SoilOutline(
            "mohr-coulomb" if "c" in soil else "elastic",
            constants=self.soil if constant else {},
            profiles={name: (np.zeros(1), np.full(1, value)) for name, value in self.soil.items()},
        )
        self.solver = Dolfinx(
            Setup(self.problem, Dolfinx.Options(**options or {}), outline, wanted)
        )
        self.cells = self.solver.cells()
        self.solver.prepare()

    def ground(self, loads=None, **changes):
        values, means = {**self.soil, **changes}, list(map(mean_of, self.problem.loads.values()))
        soil = {name: np.broadcast_to(each, len(self.cells)) * 1.0 for name, each in values.items()}
        soil |= {name: rule(soil) for name, rule in self.solver.defaults().items()} | soil
        return Ground(soil, np.array(means if loads is None else loads, dtype=float))

    def solve(self, loads=None, **changes):
        return self.solver.solve(self.ground(loads, **changes))

    def field(self, seed, mean, cov, length=(10, 1)):
        """A lognormal field of exponential correlation, by the sum of many random waves."""
        rng = np.random.default_rng(seed)
        waves = rng.standard_cauchy((2, 200)) / np.array(length)[:, None]
        normal = np.cos(self.cells.centroids @ waves + rng.uniform(0, 2 * np.pi, 200)).sum(1) / 10
        variance = np.log(1 + cov**2)
        return mean * np.exp(np.sqrt(variance) * normal - variance / 2)
