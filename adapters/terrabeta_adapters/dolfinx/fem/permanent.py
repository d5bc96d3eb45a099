"""What acts before any footing does: weight, water in pores and cracks, kh and surcharges."""

from collections.abc import Mapping

import numpy as np

from terrabeta.plugin import Actions, Array
from terrabeta_adapters.dolfinx.fem.system import System
from terrabeta_adapters.mechanics.effective_weight import EffectiveWeight
from terrabeta_adapters.mechanics.pore_pressure import RatioPressure
from terrabeta_adapters.mechanics.tension import CutOff

# The cut-off gains this share of the cohesion, counted up to that of strong soil in kPa. With none,
# unstressed soil is on the point of cracking, and Newton's method does not settle.
_LEAST_TENSION, _STRONG = 1e-3, 100.0


class PermanentLoads:
    """From the soil and the actions to the vector that `System.permanent` takes, and back."""

    def __init__(self, system: System) -> None:
        cells, surcharges = system.mesh.cells(), len(system.section.surcharges)
        owners = np.arange(system.cells).repeat(system.points)
        self._weight, self._ratio = EffectiveWeight(system.section, cells), None
        self._cut_off = CutOff(system.section, cells, system.positions, owners)
        self._points = system.points
        self._starts = 2 * system.cells + surcharges * np.arange(3)
        if system.has_pore_pressure:
            self._ratio = RatioPressure(cells, system.positions, owners)

    def __call__(self, soil: Mapping[str, Array], actions: Actions) -> Array:
        pressures = self._ratio(soil) if self._ratio else np.empty(0)
        surcharges = actions.surcharges, actions.kh * actions.surcharges
        return np.concatenate([self._weight(soil, actions).ravel(), *surcharges, pressures])

    def cut_off(self, soil: Mapping[str, Array], actions: Actions) -> Array | float:
        """The greatest effective tension at each point of the cells."""
        if "tensile_strength" not in soil:
            return np.inf
        least = _LEAST_TENSION * np.minimum(soil["c"], _STRONG).repeat(self._points)
        return least + self._cut_off(soil, actions, self._ratio(soil) if self._ratio else 0.0)

    def pullback(
        self, soil: Mapping[str, Array], actions: Actions, d_permanent: Array, d_cut_off: Array
    ) -> tuple[dict[str, Array], Actions]:
        """A response's derivatives by the soil and by the actions."""
        d_force, d_surcharges, d_inertia, d_pressure = np.split(d_permanent, self._starts)
        d_soil, d_actions = self._weight.pullback(soil, actions, d_force.reshape(-1, 2))
        d_soil["tensile_strength"], d_rise, in_cracks = self._cut_off.pullback(
            actions, self._ratio(soil) if self._ratio else 0.0, d_cut_off
        )
        if self._ratio:
            by_ratio = self._ratio.pullback(soil, d_pressure + in_cracks)
            d_soil |= {name: d + d_soil.get(name, 0) for name, d in by_ratio.items()}
        return d_soil, d_actions._replace(
            surcharges=d_surcharges + actions.kh * d_inertia,
            water_rise=d_actions.water_rise + d_rise,
            kh=d_actions.kh + actions.surcharges @ d_inertia,
        )
