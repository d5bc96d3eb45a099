"""The bearing capacity by Annex D of Eurocode 7, on the soil's averages under the footing."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from terrabeta import plugin
from terrabeta.plugin import (
    WATER_UNIT_WEIGHT,
    Accuracy,
    Actions,
    Array,
    Cells,
    Ground,
    InputError,
    Number,
    Sensitivity,
    Setup,
    Solution,
    actions_of,
    warn,
)
from terrabeta_adapters.closed_form.annex_d import Averages, annex_d_factors, load_factor
from terrabeta_adapters.closed_form.zone import is_uniform, zone_under
from terrabeta_adapters.mechanics.capacity import CapacitySolver

_STEP = 1e-7  # Relative, of the differences that give the formula's derivatives.
_PUNCHING_DEPTH = 3  # In widths. A weak stratum so deep may still govern.


class ZoneOptions(plugin.Options):
    """The zone under the base, in multiples of the footing's lesser side."""

    depth: Number = Field(default=1, ge=0.01, le=100)
    width: Number = Field(default=2, ge=1, le=100)


class Eurocode7(CapacitySolver):
    """Drained or undrained, with the factors for shape and inclination and an effective base."""

    class Options(plugin.Options):
        zone: ZoneOptions = ZoneOptions()
        """Where c, phi and the unit weight are averaged."""

    features = (
        *CapacitySolver.features,
        *("embedment", "footing-weight", "water", "random-surcharge", "fixed-sway"),
        *("inclined-load", "eccentric-load", "horizontal-load", "moment-load"),
        *("axisymmetric", "three-dimensional"),
    )
    properties = ("c", "phi", "gamma")
    optional_properties = ("gamma_saturated",)
    noise = 1e-13

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        section, zone, force = self.section, setup.options.zone, self.section.forces[0]
        self.differentiable = tuple(self.responses)
        if self.footing.shape == "circle":
            self.variation = "layered"
        if section.water and len({y for _, y in section.water.table}) > 1:
            raise InputError(
                section.key("water.table"),
                "slopes, and Annex D has no seepage. Give a level, or choose another solver.",
                code="not-modelled",
            )
        if is_uniform(setup.soil):
            self.warn_of_domain("Annex D")
        self._zone = zone_under(section, setup.soil, zone.depth, zone.width)
        leaning = force.inclination or force.eccentricity or force.horizontal or force.moment
        self.cost = (2e-5 if leaning else 5e-7) + 3e-8 * len(self._zone.cells)
        self._warn_of_strata()

    def _warn_of_strata(self) -> None:
        soil, body = self.setup.soil, self.footing
        depths = np.array([-line.heights(np.array(body.centre)) for line in soil.lines])
        depths = np.concatenate([soil.boundaries, depths])
        depths = depths[
            (depths > body.depth) & (depths < body.depth + _PUNCHING_DEPTH * body.width)
        ]
        for depth in np.sort(depths):
            sides = np.array([(body.centre, -depth + 1e-6), (body.centre, -depth - 1e-6)])
            means = [soil.mean_at(name, sides) for name in ("c", "phi") if name in soil.profiles]
            if any(abs(a - b) > 0.01 * max(a, b) for a, b in means):
                unit, factor = plugin.display_unit("m")
                warn(
                    f"The strength changes at a depth of {factor * depth:.4g} {unit}. Annex D is "
                    "for uniform soil: an average misses a weak stratum that the footing punches "
                    "into, and may be far on the unsafe side. Compare with 'limit-analysis' or "
                    "'dolfinx'.",
                    code="formula-on-strata",
                )
                return

    def cells(self) -> Cells:
        return self._zone.cells

    def numerical_accuracy(self) -> Accuracy:
        averaged = " on averages, which hide weak zones" * (not is_uniform(self.setup.soil))
        return Accuracy(unchecked=[f"the error of Annex D's formula{averaged}"])

    def _submerged(self, rise: Array) -> Array | float:
        """The share (n, cells) of each cell that is under water, from the table's `rise` (n, 1)."""
        if not (water := self.section.water):
            return 0.0
        assert self._zone.cells.corners is not None
        top, bottom = self._zone.cells.corners[:, :2, 1].T
        return np.asarray(np.clip((water.table[0][1] + rise - bottom) / (top - bottom), 0, 1))

    def _averages(self, grounds: Ground, actions: Actions) -> Averages:
        gamma, (_, below, above) = grounds["gamma"], self._zone
        buoyant = grounds.get("gamma_saturated", gamma) - WATER_UNIT_WEIGHT
        gamma = gamma + self._submerged(actions.water_rise) * (buoyant - gamma)
        # A product of matrices would round a row differently with the size of its batch.
        c, phi, weight = (
            (each * below).sum(axis=1) for each in (grounds["c"], grounds["phi"], gamma)
        )
        return Averages(
            c, phi, weight, (gamma * above).sum(axis=1) + actions.surcharges.sum(axis=1)
        )

    def _responses(self, soil: Averages, actions: Actions) -> dict[str, Array]:
        vertical, horizontal, moment, weight = (each[:, 0] for each in actions[:4])
        applied = np.stack([vertical, horizontal, moment])
        factor = load_factor(self.footing, soil, applied, weight, self.section.loaded)
        capacity = (factor * vertical + weight) / self.footing.area
        both = {"bearing_capacity": capacity, "factor_of_safety": factor}
        return {name: both[name] for name in self.responses}

    def solve_batch(self, grounds: Ground) -> Mapping[str, Array]:
        actions = actions_of(self.section, grounds.loads)
        return self._responses(self._averages(grounds, actions), actions)

    def inspect(self, ground: Ground) -> Solution:
        """With the formula's terms, as a table of one row."""
        grounds = ground.take(None)
        soil = self._averages(grounds, actions_of(self.section, grounds.loads))
        n_c, n_q, n_gamma = annex_d_factors(soil.phi)
        factors = {"Nc": n_c, "Nq": n_q, "Ngamma": n_gamma}
        return Solution(self.solve(ground), curves={"terms": soil._asdict() | factors})

    def sensitivity(self, ground: Ground, response: str) -> Sensitivity:
        """Differences by each load and by the four averages, and the chain rule to the cells."""
        count = len(ground.loads)
        # Row 0 is the ground itself. Each further row moves one load or one average.
        moves = np.eye(count + 5)[:, 1:]
        grounds = ground.take(None).take(np.zeros(len(moves), int))
        load_steps = _STEP * np.maximum(np.abs(ground.loads), 1)
        actions = actions_of(self.section, grounds.loads + moves[:, :count] * load_steps)
        averages = np.column_stack(self._averages(grounds, actions))
        soil_steps = _STEP * np.maximum(np.abs(averages[0]), 1)
        found = self._responses(Averages(*(averages + moves[:, count:] * soil_steps).T), actions)
        slopes = (found[response][1:] - found[response][0]) / np.append(load_steps, soil_steps)
        by, (_, below, above) = Averages(*slopes[count:]), self._zone
        by_cell = {"c": by.c * below, "phi": by.phi * below}
        by_cell["gamma"] = by.gamma * below + by.overburden * above
        if "gamma_saturated" in ground:
            by_cell["gamma_saturated"] = by_cell["gamma"] * self._submerged(actions.water_rise[0])
            by_cell["gamma"] = by_cell["gamma"] - by_cell["gamma_saturated"]
        responses = {name: float(values[0]) for name, values in found.items()}
        return Sensitivity(responses, Ground(by_cell, slopes[:count]))
