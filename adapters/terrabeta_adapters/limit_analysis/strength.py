"""A bound on the factor by which c and tan(phi) can be divided, under all the loads."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from terrabeta.plugin import Array, Ground, actions_of
from terrabeta_adapters.limit_analysis.bound import Bound
from terrabeta_adapters.limit_analysis.socp.program import Optimum, ProgramData
from terrabeta_adapters.limit_analysis.socp.reduction import StrengthReduction, search_with_clarabel
from terrabeta_adapters.meshing.fitted import size_of
from terrabeta_adapters.meshing.mesh import distance_to_segment

_TYPICAL_STRESS = 0.3  # In a mechanism, over the weight of the slope's height and the loads.
_MOST_CONFINED, _CONFINED_AT = 3.0, 0.3  # In the data's scale, from so many lengths down.
_ROLLER_SHARE = 0.1  # A mechanism reaches the rollers with this share of the flow at the surface.


class StrengthBound(Bound):
    """Its value is that factor. A footing moves freely under its loads, and may stand still."""

    optimiser = StrengthReduction

    @cached_property
    def _confinement(self) -> Array:
        """It vanishes at an unloaded surface, as the strength of sand does.

        Otherwise no cohesion could be taken from sand that stands, and all factors would fit.
        """
        section, mesh = self._section, self.mesh
        loaded = {each.boundary for each in section.surcharges}
        unloaded = mesh.edges(*(name for name in section.boundaries("free") if name not in loaded))
        distances = np.full(len(self.cell), np.inf)
        for ends in mesh.points[unloaded]:
            distances = np.minimum(distances, distance_to_segment(self._positions, *ends))
        distances[np.isin(mesh.corners, mesh.nodes(*loaded)).any(axis=1)[self.cell]] = np.inf
        return np.asarray(_MOST_CONFINED * np.minimum(distances / (_CONFINED_AT * self.length), 1))

    def data(self, ground: Ground) -> ProgramData:
        actions, length = actions_of(self._section, ground.loads), self.length
        data = self._soil_data(ground, actions)
        data.force[self._footing_node] += self._on_footing(actions.horizontal, actions.moment)
        load = float(actions.vertical.sum() + actions.weight.sum()) / length
        # Stresses at failure are set by the loads, whatever the strength.
        weight = np.average(ground["gamma"], weights=self.areas) * size_of(self._section)
        scale = (weight + abs(load) + abs(actions.surcharges).max(initial=0)) * _TYPICAL_STRESS
        return replace(data, scale=float(scale) or 1.0, load=load, confinement=self._confinement)

    def fall_back(self, data: ProgramData, tolerance: float) -> Optimum:
        return search_with_clarabel(self.structure, data, tolerance)

    def _by_forces(self, ground: Ground, optimum: Optimum, motion: Array) -> dict[str, Array]:
        down, sway, turn = np.array([[-optimum.advance], [-motion[0]], [motion[1]]]) / self.length
        return {"vertical": down, "weight": down, "horizontal": sway, "moment": turn / self.length}

    def boundaries_reached(self, optimum: Optimum) -> set[str]:
        """The base is rock, along which a deep slide may well run."""
        slip, heave = self._flow(optimum, self._rollers), self._flow(optimum, self._surface)
        return {"side"} if slip > _ROLLER_SHARE * heave else set()
