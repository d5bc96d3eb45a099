"""pyslope's search of slip circles as a solver."""

import io
from collections.abc import Mapping
from contextlib import redirect_stderr
from typing import ClassVar

import numpy as np
import pyslope
from pydantic import Field

from terrabeta import plugin

_ROCK = {"cohesion": 1e6, "friction_angle": 0}  # pyslope has no rock, so no circle must gain by it.


class Bishop(plugin.SectionSolver):
    """A dry slope with one face, in level strata."""

    class Options(plugin.Options):
        circles: plugin.Count = Field(default=2500, ge=500, le=100_000)
        slices: plugin.Count = Field(default=50, ge=10, le=500)

    features = ("uneven-ground", "no-footing", "strength-collapse")
    properties = ("c", "phi", "gamma")
    responses: ClassVar[Mapping[str, str]] = {"factor_of_safety": ""}
    assumptions: ClassVar[Mapping[str, str]] = {"soil.tensile_strength": "unlimited"}
    noise = 1e-3
    cost = 1.0

    def __init__(self, setup: plugin.Setup) -> None:
        super().__init__(setup)
        soil = setup.soil.constants
        if soil.get("c") != 0 and soil.get("tensile_strength", 0) < plugin.UNLIMITED:
            reason = 'must be "unlimited" for pyslope, whose circles end in no crack.'
            raise plugin.InputError("soil.tensile_strength", reason)
        x, y = self.section.surface.T
        if len(faces := np.flatnonzero(np.diff(y))) != 1:
            raise plugin.InputError("problem.surface", "must have exactly one face for pyslope.")
        self.height, self.run = float(np.ptp(y)), float(np.diff(x)[faces[0]])
        top, base = y.max(), self.section.region.bottom
        self.crest = x[faces[0] + int(y[-1] > y[0])]
        bottoms = [float(line.heights(self.crest)) for line in setup.soil.lines]
        for line, level in zip(setup.soil.lines, bottoms, strict=True):
            if any(line.band) or not np.allclose(line.heights(x), np.minimum(level, y)):
                reason = "must be level and fixed for pyslope. Give each `bottom` as a number."
                raise plugin.InputError("soil.strata", reason)
        self.levels = np.array([top, *bottoms, base])
        for name, (_, means) in setup.soil.profiles.items():
            if name in setup.soil.correlation_lengths or (means[::2] != means[1::2]).any():
                reason = "varies within a stratum, which pyslope does not model."
                raise plugin.InputError(f"soil.{name}", f"{reason} Remove its field or trend.")

    def cells(self) -> plugin.Cells:
        middles = (self.levels[1:] + self.levels[:-1]) / 2
        return plugin.Cells(np.column_stack([np.full(len(middles), self.crest), middles]))

    def fingerprint(self) -> str:
        return str(pyslope.__version__)

    def solve(self, ground: plugin.Ground) -> Mapping[str, float]:
        slope = pyslope.Slope(height=self.height, angle=None, length=self.run)
        depths = self.levels[0] - self.levels[1:]
        strata = zip(ground["gamma"], ground["phi"], ground["c"], depths, strict=True)
        slope.set_materials(
            *(pyslope.Material(*map(float, stratum)) for stratum in strata),
            pyslope.Material(depth_to_bottom=float(depths[-1]) + 1, **_ROCK),
        )
        options = self.setup.options
        slope.update_analysis_options(options.slices, options.circles, tolerance=1e-4)
        with redirect_stderr(io.StringIO()):  # Its progress bar.
            slope.analyse_slope()
        return {"factor_of_safety": slope.get_min_FOS()}
