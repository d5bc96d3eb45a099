"""A study's sloping ground at another angle or height."""

import math
from typing import Any

import numpy as np

from terrabeta.analyses.sizing import as_tables, rounded
from terrabeta.analyses.study import Study
from terrabeta.cells import Array
from terrabeta.errors import InputError

_RANGE = 2.5
"""A design searches from the given angle or height over this factor to the same times it."""


class Regrading:
    """Reshapes the surface, whose lower end stays in place. Level stretches keep their lengths.

    `angle` is that of the steepest face in degrees, and `height` the surface's whole rise.
    Footings and surcharges move with the surface. The rock, the water and the strata's `bottom`
    levels stay where they are.
    """

    def __init__(self, study: Study, vary: str) -> None:
        self._study, self._tables = study, as_tables(study.problem)
        self._points = np.array(self._tables.get("surface") or [(0, 0), (1, 0)], dtype=float)
        self._runs, self._rises = np.diff(self._points, axis=0).T
        if not self._rises.any():
            raise InputError("vary", f"there is no {vary} to vary, as the ground is not a slope.")
        self.angle = math.degrees(np.arctan2(np.abs(self._rises), self._runs).max())
        self.height = float(np.ptp(self._points[:, 1]))

    def usual_range(self, vary: str) -> tuple[float, float]:
        """The values of "angle" or "height" that a design searches unless it is told."""
        if vary == "angle":
            return self.angle / _RANGE, min(self.angle * _RANGE, 90.0)
        return self.height / _RANGE, self.height * _RANGE

    def at_angle(self, angle: float) -> Study:
        """The study with every face flattened alike, by the same run for each metre of rise."""
        if angle > 90:
            raise InputError("between", f"{angle:g} degrees would overhang. Give at most 90.")
        change = 1 / math.tan(math.radians(angle)) - 1 / math.tan(math.radians(self.angle))
        return self._with_faces(np.round(self._runs + change * np.abs(self._rises), 9), 1)

    def at_height(self, height: float) -> Study:
        """The study with every face scaled alike, above the surface's lowest level."""
        scale = height / self.height
        return self._with_faces(np.where(self._rises, scale * self._runs, self._runs), scale)

    def _with_faces(self, runs: Array, scale: float) -> Study:
        old_x, old_y = self._points.T
        x, y = np.r_[0, np.cumsum(runs)], old_y.min() + scale * (old_y - old_y.min())
        fixed = 0 if old_y[0] <= old_y[-1] else -1
        x += old_x[fixed] - x[fixed]

        def moved(place: float, towards: float = 0) -> float:
            """At a vertical face, a place moves with the side that lies `towards` another."""
            beside = place + 1e-9 * np.sign(towards - place)
            return round(float(np.interp(beside, old_x, x)), 7)

        tables: dict[str, Any] = self._tables | {"kind": self._study.problem.kind}
        tables["surface"] = [[round(a, 7), rounded(b)] for a, b in zip(x, y, strict=True)]
        tables["footings"] = [
            f | {"centre": moved(f.get("centre", 0))} for f in tables.get("footings", ())
        ]
        if "surcharges" in tables:
            tables["surcharges"] = [
                strip | {"between": [moved(*strip["between"]), moved(*strip["between"][::-1])]}
                for strip in tables["surcharges"]
            ]
        return self._study.changed({"problem": tables})
